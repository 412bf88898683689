pillion_library(pillion_blob SOURCES digest.cpp USES pillion_async HIDES OpenSSL::Crypto)
