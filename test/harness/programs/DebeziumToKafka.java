import io.debezium.engine.ChangeEvent;
import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.JsonByteArray;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.Properties;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.ByteArraySerializer;

/** Runs Debezium's embedded engine from a properties file, and sends its events to a broker: at least once, as it usually does. */
public class DebeziumToKafka {
  public static void main(String[] args) throws IOException {
    Properties properties = new Properties();
    properties.load(Files.newBufferedReader(Path.of(args[0])));
    Map<String, Object> settings = Map.of("bootstrap.servers", args[1], "batch.size", 512 << 10);
    var producer = new KafkaProducer<>(settings, new ByteArraySerializer(), new ByteArraySerializer());

    DebeziumEngine<ChangeEvent<byte[], byte[]>> engine = DebeziumEngine.create(JsonByteArray.class)
        .using(properties)
        .using((success, message, error) -> {
          if (error != null) error.printStackTrace();
          if (!success) Runtime.getRuntime().halt(1);
        })
        .notifying((events, committer) -> {
          for (var event : events) producer.send(new ProducerRecord<>(event.destination(), event.key(), event.value()));
          producer.flush();
          for (var event : events) committer.markProcessed(event);
          committer.markBatchFinished();
        })
        .build();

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
