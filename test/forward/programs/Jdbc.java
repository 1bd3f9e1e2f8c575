import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;

/** Uses a driver as an application would, once for each JDBC URL, and prints one line of what it saw for each. */
public class Jdbc {
  static String rows(ResultSet result) throws SQLException {
    StringBuilder text = new StringBuilder();
    while (result.next()) {
      for (int column = 1; column <= result.getMetaData().getColumnCount(); column++) {
        text.append(result.getString(column)).append(',');
      }
    }
    return text.append(' ').toString();
  }

  public static void main(String[] urls) throws SQLException {
    for (String url : urls) {
      try (Connection connection = DriverManager.getConnection(url);
          Statement statement = connection.createStatement();
          PreparedStatement insert = connection.prepareStatement("INSERT INTO orders VALUES (?, ?)");
          PreparedStatement select = connection.prepareStatement("SELECT * FROM orders WHERE id > ?")) {
        connection.setAutoCommit(false);
        connection.setTransactionIsolation(Connection.TRANSACTION_READ_COMMITTED);
        for (int id = 100; id < 105; id++) {
          insert.setInt(1, id);
          insert.setCharacterStream(2, new java.io.StringReader("it's \\ " + id));
          insert.addBatch();
        }
        insert.executeBatch();
        select.setInt(1, 1);
        select.setFetchSize(2);
        String seen = rows(select.executeQuery());
        // The relay answers this itself, and the driver must still know that there is something to roll back.
        statement.executeQuery("SHOW BINARY LOGS").close();
        connection.rollback();
        seen += rows(select.executeQuery()) + rows(connection.getMetaData().getColumns("shop", null, "orders", "%"));
        statement.setQueryTimeout(1);
        try {
          statement.executeQuery("SELECT id FROM orders WHERE SLEEP(100)");
        } catch (SQLException error) {
          seen += error.getClass().getSimpleName();
        }
        System.out.println(seen + " " + connection.getTransactionIsolation() + " " + connection.isValid(5));
      }
    }
  }
}
