pillion_test(cloudevents_test SOURCES envelope_test.cpp json_test.cpp USES pillion_cloudevents)
