#include "tests/bench/options.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "tests/bench/payload.h"

namespace pillion::bench {
namespace {

void add_protocol(CLI::App& app, const std::string& name, Protocol& protocol,
                  const std::string& help) {
  const auto set = [&protocol](const std::string& text) {
    protocol = text == "grpc" ? Protocol::kGrpc : Protocol::kHttp;
  };
  app.add_option_function<std::string>(name, set, help)
      ->check(CLI::IsMember({"http", "grpc"}))
      ->default_str("http");
}

void add_duration(CLI::App& app, const std::string& name, Duration& duration,
                  const std::string& help) {
  const auto set = [name, &duration](const std::string& text) {
    const std::optional<Duration> parsed = parse_duration(text);
    if (!parsed || *parsed <= 0s || *parsed > 24h) {
      throw CLI::ValidationError(name, "expected a duration such as 500ms or 3s, up to 24h");
    }
    duration = *parsed;
  };
  app.add_option_function<std::string>(name, set, help)->default_str(format_duration(duration));
}

void add_publisher(CLI::App& app, Options& options) {
  app.add_option("--sidecar-port", options.sidecar_port, "Where to publish, on 127.0.0.1")
      ->required();
  add_protocol(app, "--publish", options.publish, "How to publish");
  app.add_option("--connections", options.connections, "Each has one publish in flight")
      ->check(CLI::Range(1, 10'000));
  app.add_option("--size", options.size, "Bytes of JSON in a message")
      ->check(CLI::Range(Payload::kLeastSize, Payload::kMostSize));
  app.add_option("--bulk-publish", options.bulk_publish, "Messages in a bulk publish; 0: singly");
  app.add_option("--keys", options.keys, "Distinct values of partitionKey; 0: none");
}

void add_subscriber(CLI::App& app, Options& options) {
  app.add_option("--app-port", options.app_port, "Where to be the app, on 127.0.0.1")->required();
  add_protocol(app, "--deliver", options.deliver, "How to take deliveries");
  app.add_option("--bulk-subscribe", options.bulk_subscribe, "Most in a bulk delivery; 0: singly")
      ->check(CLI::NonNegativeNumber);
  const auto set = [&options](const std::vector<std::string>& pairs) {
    for (const std::string& pair : pairs) {
      const std::size_t equals = pair.find('=');
      if (equals == std::string::npos) throw CLI::ValidationError(pair, "expected KEY=VALUE");
      options.subscription_metadata[pair.substr(0, equals)] = pair.substr(equals + 1);
    }
  };
  app.add_option_function<std::vector<std::string>>("--subscription-metadata", set, "KEY=VALUE");
  app.add_option("--pull-port", options.pull_port, "Where to pull batches of 100; 0: take pushes");
  app.add_flag("--pull-deletes", options.pull_deletes, "Delete on receipt, and complete nothing");
}

void add_run(CLI::App& app, Options& options) {
  app.add_option("--window", options.window, "Most messages sent and not yet delivered");
  app.add_option("--rate", options.rate, "Messages a second; 0: as many as get delivered");
  add_duration(app, "--warm-up", options.warm_up, "Load before the measurement");
  add_duration(app, "--measure", options.measure, "Length of the measurement");
  add_duration(app, "--patience", options.patience, "Wait for the last messages");
}

}  // namespace

Result<Options, int> parse_options(int argc, char** argv) {
  Options options;
  CLI::App app("Publishes numbered messages through a sidecar, subscribes to them, and counts.");
  app.footer(
      "It is the app at once, and starts to publish when a line arrives on standard input. The\n"
      "line lists the process ids, with commas, of the sidecars whose CPU time is to be added up.");
  app.option_defaults()->always_capture_default();
  app.add_option("--pubsub", options.pubsub, "The component");
  app.add_option("--topic", options.topic, "The topic");
  app.add_option("--topics", options.topics, "So many topics and subscriptions, used in turn")
      ->check(CLI::Range(1, 100'000));
  add_publisher(app, options);
  add_subscriber(app, options);
  add_run(app, options);
  try {
    app.parse(argc, argv);
    const bool http = options.publish == Protocol::kHttp && options.deliver == Protocol::kHttp;
    if (options.topics > 1 && (!http || options.pull_port != 0)) {
      throw CLI::ValidationError("--topics", "needs HTTP both ways, and pushes");
    }
    if (options.window < options.batch()) {
      throw CLI::ValidationError("--window", "must hold at least one publish");
    }
  } catch (const CLI::ParseError& error) {
    return app.exit(error);
  }
  return options;
}

}  // namespace pillion::bench
