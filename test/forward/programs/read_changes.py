"""Prints the rows of a binlog, as python-mysql-replication reads them: PORT USER PASSWORD FILE OFFSET."""

import sys

from pymysqlreplication import BinLogStreamReader
from pymysqlreplication.row_event import DeleteRowsEvent, UpdateRowsEvent, WriteRowsEvent

port, user, password, file, offset = sys.argv[1:]
for event in BinLogStreamReader(
    {"host": "127.0.0.1", "port": int(port), "user": user, "password": password},
    server_id=201,
    log_file=file,
    log_pos=int(offset),
    resume_stream=True,
    use_column_name_cache=True,
    only_events=[WriteRowsEvent, UpdateRowsEvent, DeleteRowsEvent],
):
    print(type(event).__name__, event.table, event.rows)
