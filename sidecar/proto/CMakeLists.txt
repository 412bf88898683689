pillion_protos(pillion_proto events.proto invoke.proto metadata.proto well_known.proto)
