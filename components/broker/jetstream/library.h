#pragma once

#include <nats/nats.h>

#include "components/base/shared_library.h"

namespace pillion::broker::jetstream {

// What we use of nats.c. That is core NATS alone: its JetStream calls block for each answer.
struct Library {
  SharedLibrary library{"libnats.so.3.4", "libnats3.4"};
  PILLION_IMPORT(nats_GetLastError);
  PILLION_IMPORT(nats_Open);
  PILLION_IMPORT(nats_ReleaseThreadMemory);
  PILLION_IMPORT(nats_Sign);
  PILLION_IMPORT(natsConnection_Connect);
  PILLION_IMPORT(natsConnection_Destroy);
  PILLION_IMPORT(natsConnection_FlushTimeout);
  PILLION_IMPORT(natsConnection_GetLastError);
  PILLION_IMPORT(natsConnection_PublishMsg);
  PILLION_IMPORT(natsConnection_QueueSubscribe);
  PILLION_IMPORT(natsConnection_Subscribe);
  PILLION_IMPORT(natsMsg_Create);
  PILLION_IMPORT(natsMsg_Destroy);
  PILLION_IMPORT(natsMsg_GetData);
  PILLION_IMPORT(natsMsg_GetDataLength);
  PILLION_IMPORT(natsMsg_GetReply);
  PILLION_IMPORT(natsMsg_GetSubject);
  PILLION_IMPORT(natsMsgHeader_Get);
  PILLION_IMPORT(natsMsgHeader_Keys);
  PILLION_IMPORT(natsMsgHeader_Set);
  PILLION_IMPORT(natsOptions_Create);
  PILLION_IMPORT(natsOptions_Destroy);
  PILLION_IMPORT(natsOptions_LoadCertificatesChain);
  PILLION_IMPORT(natsOptions_SetAllowReconnect);
  PILLION_IMPORT(natsOptions_SetErrorHandler);
  PILLION_IMPORT(natsOptions_SetName);
  PILLION_IMPORT(natsOptions_SetPingInterval);
  PILLION_IMPORT(natsOptions_SetSecure);
  PILLION_IMPORT(natsOptions_SetServers);
  PILLION_IMPORT(natsOptions_SetToken);
  PILLION_IMPORT(natsOptions_SetUserCredentialsCallbacks);
  PILLION_IMPORT(natsOptions_SetWriteDeadline);
  PILLION_IMPORT(natsStatus_GetText);
  PILLION_IMPORT(natsSubscription_Destroy);
  PILLION_IMPORT(natsSubscription_Drain);
  PILLION_IMPORT(natsSubscription_SetOnCompleteCB);
};

inline const Library& nats() {
  static const Library library;
  return library;
}

}  // namespace pillion::broker::jetstream
