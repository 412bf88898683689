pillion_library(pillion_async
  SOURCES descriptor.cpp loop.cpp scope.cpp semaphore.cpp socket.cpp tls.cpp
  USES pillion_base Boost::headers
  HIDES OpenSSL::SSL Threads::Threads)
