pillion_library(pillion_app
  SOURCES answer.cpp app.cpp call_headers.cpp grpc_app.cpp grpc_event.cpp http_app.cpp http_event.cpp
          monitor.cpp stream_target.cpp
  USES pillion_delivery pillion_net
  HIDES pillion_proto)
