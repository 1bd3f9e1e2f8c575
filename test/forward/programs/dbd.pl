# Prints what DBD::MariaDB sees: PORT USER PASSWORD QUERY, then 0 to prepare in the driver or 1 on the server, or both.
use strict;
use warnings;
use DBI;

my ($port, $user, $password, $query, @ways) = @ARGV;
binmode STDOUT, ":utf8";
for my $prepare (@ways) {
  my $dsn = "DBI:MariaDB:host=127.0.0.1;port=$port;mariadb_server_prepare=$prepare";
  my $db = DBI->connect($dsn, $user, $password, { RaiseError => 1 });
  print join(",", map { $_ // "NULL" } @$_), "\n" for @{ $db->selectall_arrayref($query) };
}
