pillion_test(secrets_test SOURCES stores_test.cpp USES pillion_secrets)
