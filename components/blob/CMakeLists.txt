pillion_library(pillion_blob
  SOURCES digest.cpp local.cpp
  USES pillion_async
  HIDES OpenSSL::Crypto Threads::Threads)
