// The test app on the Java SDK. ../test_apps.py says what it does.
package app;

import com.fasterxml.jackson.databind.ObjectMapper;
import io.dapr.Rule;
import io.dapr.Topic;
import io.dapr.client.DaprClient;
import io.dapr.client.DaprClientBuilder;
import io.dapr.client.SubscriptionListener;
import io.dapr.client.domain.BulkSubscribeAppResponse;
import io.dapr.client.domain.BulkSubscribeAppResponseEntry;
import io.dapr.client.domain.BulkSubscribeAppResponseStatus;
import io.dapr.client.domain.BulkSubscribeMessage;
import io.dapr.client.domain.CloudEvent;
import io.dapr.exceptions.DaprErrorDetails.ErrorDetailType;
import io.dapr.exceptions.DaprException;
import io.dapr.springboot.annotations.BulkSubscribe;
import io.dapr.utils.TypeRef;
import java.io.File;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.web.bind.annotation.PostMapping;
import org.springframework.web.bind.annotation.RequestBody;
import org.springframework.web.bind.annotation.RestController;
import reactor.core.publisher.Mono;

@EnableAutoConfiguration
@RestController
public class App {
  public record Order(String id, String note, String answer) {}

  public record Step(
      String name,
      String pubsub,
      String topic,
      Map<String, String> metadata,
      boolean bulk,
      List<Order> orders) {}

  private static final ObjectMapper JSON = new ObjectMapper();
  private static final Set<String> SEEN = ConcurrentHashMap.newKeySet();

  private static void report(Map<String, ?> line) {
    System.out.println("report " + JSON.valueToTree(line));
  }

  private static String handle(String handler, CloudEvent<Order> event) {
    Order order = event.getData();
    report(Map.of("handler", handler, "order", order));
    return SEEN.add(order.id()) ? order.answer() : "SUCCESS";
  }

  @Topic(pubsubName = "pubsub", name = "orders")
  @PostMapping("/orders")
  public Map<String, String> onOrder(@RequestBody CloudEvent<Order> event) {
    return Map.of("status", handle("orders", event));
  }

  @Topic(
      pubsubName = "pubsub",
      name = "orders",
      rule = @Rule(match = "event.type == 'refund'", priority = 1))
  @PostMapping("/refunds")
  public Map<String, String> onRefund(@RequestBody CloudEvent<Order> event) {
    return Map.of("status", handle("refunds", event));
  }

  @BulkSubscribe(maxMessagesCount = 10, maxAwaitDurationMs = 50)
  @Topic(pubsubName = "pubsub", name = "batches")
  @PostMapping("/batches")
  public BulkSubscribeAppResponse onBatch(
      @RequestBody BulkSubscribeMessage<CloudEvent<Order>> batch) {
    var statuses = new ArrayList<BulkSubscribeAppResponseEntry>();
    for (var entry : batch.getEntries()) {
      var status = BulkSubscribeAppResponseStatus.valueOf(handle("batches", entry.getEvent()));
      statuses.add(new BulkSubscribeAppResponseEntry(entry.getEntryId(), status));
    }
    return new BulkSubscribeAppResponse(statuses);
  }

  // The listener is deprecated, but its successor cannot answer RETRY or DROP on request.
  @SuppressWarnings("deprecation")
  private static class Listener implements SubscriptionListener<Order> {
    void subscribe() {
      new DaprClientBuilder()
          .buildPreviewClient()
          .subscribeToEvents("pubsub", "orders", this, TypeRef.get(Order.class));
    }

    @Override
    public Mono<Status> onEvent(CloudEvent<Order> event) {
      return Mono.just(Status.valueOf(handle("orders", event)));
    }

    @Override
    public void onError(RuntimeException error) {
      error.printStackTrace();
    }
  }

  private static Map<String, ?> publish(DaprClient client, Step step) {
    try {
      if (!step.bulk()) {
        Order order = step.orders().get(0);
        client.publishEvent(step.pubsub(), step.topic(), order, step.metadata()).block();
        return Map.of("failed", 0);
      }
      var response =
          client.publishEvents(step.pubsub(), step.topic(), "application/json", step.orders());
      return Map.of("failed", response.block().getFailedEntries().size());
    } catch (DaprException error) {
      var details = error.getErrorDetails();
      var outcome = new HashMap<String, String>();
      outcome.put("code", error.getErrorCode());
      outcome.put("reason", details.get(ErrorDetailType.ERROR_INFO, "reason", TypeRef.STRING));
      outcome.put(
          "resource", details.get(ErrorDetailType.RESOURCE_INFO, "resourceName", TypeRef.STRING));
      return outcome;
    }
  }

  public static void main(String[] args) throws IOException, InterruptedException {
    if (args[0].equals("stream")) {
      new Listener().subscribe();
    } else {
      String port = "--server.port=" + System.getenv("APP_PORT");
      SpringApplication.run(App.class, "--server.address=127.0.0.1", port);
    }

    var client = new DaprClientBuilder().build();
    client.waitForSidecar(60_000).block();
    for (Step step : JSON.readValue(new File(args[1]), Step[].class)) {
      report(Map.of("step", step.name(), "outcome", publish(client, step)));
    }
    Thread.currentThread().join();
  }
}
