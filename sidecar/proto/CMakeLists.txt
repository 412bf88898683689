pillion_protos(pillion_proto events.proto metadata.proto well_known.proto)
