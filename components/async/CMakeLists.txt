pillion_library(pillion_async
  SOURCES address.cpp descriptor.cpp endpoint.cpp frames.cpp listener.cpp loop.cpp poller.cpp
          scope.cpp semaphore.cpp socket.cpp tls.cpp tls_session.cpp
  USES pillion_base Boost::headers
  HIDES OpenSSL::SSL Threads::Threads)
