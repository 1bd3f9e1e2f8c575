import io.debezium.engine.ChangeEvent;
import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.Json;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Properties;

/** Runs Debezium's embedded engine from a properties file, and appends each change event to a file as a line of JSON. */
public class RunDebezium {
  public static void main(String[] args) throws IOException {
    Properties properties = new Properties();
    properties.load(Files.newBufferedReader(Path.of(args[0])));
    OutputStream output = new FileOutputStream(args[1], true);

    DebeziumEngine<ChangeEvent<String, String>> engine = DebeziumEngine.create(Json.class)
        .using(properties)
        .using((success, message, error) -> {
          System.err.println("The engine ended: " + message);
          if (error != null) error.printStackTrace();
          if (!success) Runtime.getRuntime().halt(1);
        })
        .notifying((events, committer) -> {
          StringBuilder lines = new StringBuilder();
          for (ChangeEvent<String, String> event : events) {
            lines.append(String.format(
                "{\"topic\":\"%s\",\"key\":%s,\"value\":%s}\n", event.destination(), event.key(), event.value()));
          }
          try {
            output.write(lines.toString().getBytes(StandardCharsets.UTF_8));
          } catch (IOException error) {
            throw new IllegalStateException(error);
          }
          for (ChangeEvent<String, String> event : events) committer.markProcessed(event);
          committer.markBatchFinished();
        })
        .build();

    // SIGTERM stops it cleanly, with its offsets stored.
    Runtime.getRuntime().addShutdownHook(new Thread(() -> {
      try {
        engine.close();
      } catch (IOException | IllegalStateException error) {
        error.printStackTrace();
      }
    }));
    engine.run();
  }
}
