// Prints the first changes of a binlog, as go-mysql's canal reads them: PORT USER PASSWORD FLAVOUR FILE OFFSET COUNT.
package main

import (
	"fmt"
	"log"
	"os"
	"strconv"

	"github.com/go-mysql-org/go-mysql/canal"
	"github.com/go-mysql-org/go-mysql/mysql"
)

type printer struct {
	canal.DummyEventHandler
	left int
}

func (p *printer) OnRow(event *canal.RowsEvent) error {
	fmt.Println("change", event.Action, event.Table.Name, event.Table.Columns, event.Rows)
	if p.left--; p.left == 0 {
		os.Exit(0)
	}
	return nil
}

func main() {
	args := os.Args[1:]
	config := canal.NewDefaultConfig()
	config.Addr, config.User, config.Password, config.Flavor = "127.0.0.1:"+args[0], args[1], args[2], args[3]
	config.Dump.ExecutionPath = ""
	reader, err := canal.NewCanal(config)
	if err != nil {
		log.Fatal(err)
	}
	offset, _ := strconv.Atoi(args[5])
	count, _ := strconv.Atoi(args[6])
	reader.SetEventHandler(&printer{left: count})
	log.Fatal(reader.RunFrom(mysql.Position{Name: args[4], Pos: uint32(offset)}))
}
