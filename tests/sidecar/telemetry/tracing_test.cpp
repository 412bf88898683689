#include <doctest/doctest.h>
#include <fmt/core.h>

#include <set>
#include <vector>

#include "sidecar/telemetry/trace_context.h"
#include "sidecar/telemetry/tracer.h"
#include "tests/support/scratch.h"

namespace pillion::telemetry {
namespace {

const std::string kTrace = "0af7651916cd43dd8448eb211c80319c";
const std::string kIds = kTrace + "-b7ad6b7169203331";
const std::string kSampled = "00-" + kIds + "-01";
const std::string kZeros = "00-00000000000000000000000000000000-0000000000000000-00";

Tracer at_rate(double rate) {
  const test::LogCapture quiet;
  return *Tracer::create({.sampling_rate = rate}, "shop");
}

std::string members(int count, std::size_t value_size) {
  std::string list;
  for (int i = 0; i < count; ++i) {
    list += fmt::format("{}k{}={}", i > 0 ? "," : "", i, std::string(value_size, 'v'));
  }
  return list;
}

TEST_CASE("a traceparent is read by the rules of W3C") {
  const struct {
    std::string text, want;
  } cases[] = {
      {kSampled, kSampled},
      {"00-" + kIds + "-02", "00-" + kIds + "-02"},
      {"cc-" + kIds + "-01-later", kSampled},
      {"cc-" + kIds + "-01later", ""},
      {kSampled + "-later", ""},
      {"ff-" + kIds + "-01", ""},
      {"00-" + kIds + "-0g", ""},
      {"00_" + kIds + "-01", ""},
      {"00-" + kTrace + "-B7AD6B7169203331-01", ""},
      {"00-" + kTrace + "-0000000000000000-01", ""},
      {"00-00000000000000000000000000000000-b7ad6b7169203331-01", ""},
  };
  for (const auto& c : cases) {
    CAPTURE(c.text);
    const std::optional<TraceContext> context = parse_traceparent(c.text);
    CHECK((context ? Traceparent(*context) : Traceparent()).text() == c.want);
  }
  for (std::size_t size = 0; size < kSampled.size(); ++size) {
    CHECK_FALSE(parse_traceparent(kSampled.substr(0, size)));
  }
}

TEST_CASE("grpc-trace-bin goes both ways") {
  const std::string bytes(
      "\0\0\x0a\xf7\x65\x19\x16\xcd\x43\xdd\x84\x48\xeb\x21\x1c\x80\x31\x9c"
      "\1\xb7\xad\x6b\x71\x69\x20\x33\x31\2\1",
      29);
  CHECK(format_grpc_trace_bin(*parse_traceparent(kSampled)) == bytes);
  CHECK(parse_grpc_trace_bin(bytes) == parse_traceparent(kSampled));
  CHECK(parse_grpc_trace_bin(bytes.substr(0, 27)) == parse_traceparent("00-" + kIds + "-00"));
  for (std::size_t size = 0; size < 27; ++size)
    CHECK_FALSE(parse_grpc_trace_bin(bytes.substr(0, size)));
  CHECK_FALSE(parse_grpc_trace_bin("\1" + bytes.substr(1)));
  CHECK_FALSE(parse_grpc_trace_bin(format_grpc_trace_bin({})));
}

TEST_CASE("tracestate and baggage are checked") {
  for (const std::string& good :
       std::vector<std::string>{"a=1", "a=1 ,\tb@c=x y,,", members(32, 256)}) {
    CHECK_MESSAGE(is_tracestate(good), good);
  }
  for (const std::string& bad :
       std::vector<std::string>{"a", "a=", "=1", "A=1", "_a=1", "a=1=2", "a=é", "a=1\r\n",
                                members(33, 1), members(1, 257)}) {
    CHECK_MESSAGE(!is_tracestate(bad), bad);
  }
  for (const char* good : {"", "a=", "a = 1 , B=%C3%a9;p;q=2", "a=1=2"}) {
    CHECK_MESSAGE(check_baggage(good), good);
  }
  for (const std::string& bad :
       std::vector<std::string>{"a", "=1", "a;p=1", "a=1,", "a b=1", "a=x y", "a=%4", "a=%zz",
                                "a=\"", "a=1\r\n", members(1, 8192)}) {
    CHECK_MESSAGE(!check_baggage(bad), bad);
  }
  CHECK(check_baggage("a=1,b").error().message == "invalid baggage header: member 2 is malformed");
}

TEST_CASE("with no rate, a span passes on what it was given") {
  Tracer tracer;
  CHECK(tracer.enabled());
  const Span call = tracer.start_call("/p", {kSampled, " a=1 "});
  for (const Span& span :
       {tracer.start_entry("/p", call), tracer.start_delivery("t", {kSampled, "a=1"})}) {
    CHECK(span.traceparent() == kSampled);
    CHECK(span.tracestate() == "a=1");
    CHECK_FALSE(span.recording());
  }
  CHECK(tracer.start_call("/p", {kSampled, "a=1\r\nX: y"}).tracestate().empty());
  CHECK(tracer.start_call("/p", {"00-" + kIds + "-00", "", call.grpc_trace_bin()}).traceparent() ==
        kSampled);

  CHECK(tracer.start_call("/p", {"junk", "a=1"}).traceparent().empty());
  const Span outside = tracer.start_delivery("t", {"junk", "a=1"});
  CHECK(outside.traceparent() == kZeros);
  CHECK(outside.tracestate().empty());
  CHECK(outside.grpc_trace_bin().empty());
}

TEST_CASE("an app gets the newest members of a long tracestate") {
  const std::string tracestate = members(4, 200);
  CHECK(Tracer().start_call("/p", {kSampled, tracestate}).tracestate() == tracestate);
  CHECK(Tracer().start_delivery("t", {kSampled, tracestate}).tracestate() == members(2, 200));
}

TEST_CASE("at a rate of 0, nothing is passed on") {
  Tracer tracer = at_rate(0);
  CHECK_FALSE(tracer.enabled());
  for (const Span& span :
       {tracer.start_call("/p", {kSampled, "a=1"}), tracer.start_delivery("t", {kSampled, "a=1"}),
        tracer.start_delivery("t", {})}) {
    CHECK(span.traceparent().empty());
    CHECK(span.tracestate().empty());
  }
}

TEST_CASE("a child follows its parent's decision, whatever the rate") {
  for (const double rate : {1e-12, 1.0}) {
    for (const bool sampled : {false, true}) {
      const std::string parent = "00-" + kIds + (sampled ? "-01" : "-00");
      const Span span = at_rate(rate).start_call("/p", {parent, "a=1"});
      CHECK(span.traceparent().substr(3, 32) == kTrace);
      CHECK(span.traceparent() != parent);
      CHECK(span.context().sampled() == sampled);
      CHECK(span.tracestate() == "a=1");
      CHECK_FALSE(span.recording());
    }
  }
}

TEST_CASE("a root is sampled by the low half of its trace ID") {
  Tracer tracer = at_rate(0.25);
  std::set<std::string> seen;
  for (int i = 0; i < 200; ++i) {
    const Span span = tracer.start_call("/p", {});
    REQUIRE(parse_traceparent(span.traceparent()) == span.context());
    CHECK(span.context().sampled() == (span.context().trace_id[8] < 64));
    seen.emplace(span.traceparent().substr(3, 32));
  }
  CHECK(seen.size() == 200);
  CHECK(at_rate(1).start_delivery("t", {}).context().sampled());
}

}  // namespace
}  // namespace pillion::telemetry
