#pragma once

#include <libpq-fe.h>

#include "components/base/shared_library.h"

namespace pillion::postgresql {

// What we use of libpq. Its pipeline mode came with version 14.
struct Library {
  SharedLibrary library{"libpq.so.5", "libpq5"};
  PILLION_IMPORT(PQclear);
  PILLION_IMPORT(PQconnectdbParams);
  PILLION_IMPORT(PQconninfoFree);
  PILLION_IMPORT(PQconninfoParse);
  PILLION_IMPORT(PQconsumeInput);
  PILLION_IMPORT(PQenterPipelineMode);
  PILLION_IMPORT(PQerrorMessage);
  PILLION_IMPORT(PQfinish);
  PILLION_IMPORT(PQflush);
  PILLION_IMPORT(PQfreemem);
  PILLION_IMPORT(PQgetisnull);
  PILLION_IMPORT(PQgetlength);
  PILLION_IMPORT(PQgetResult);
  PILLION_IMPORT(PQgetvalue);
  PILLION_IMPORT(PQisBusy);
  PILLION_IMPORT(PQnotifies);
  PILLION_IMPORT(PQntuples);
  PILLION_IMPORT(PQpipelineSync);
  PILLION_IMPORT(PQresultErrorField);
  PILLION_IMPORT(PQresultErrorMessage);
  PILLION_IMPORT(PQresultStatus);
  PILLION_IMPORT(PQsendPrepare);
  PILLION_IMPORT(PQsendQueryParams);
  PILLION_IMPORT(PQsendQueryPrepared);
  PILLION_IMPORT(PQsetnonblocking);
  PILLION_IMPORT(PQsetNoticeProcessor);
  PILLION_IMPORT(PQsocket);
  PILLION_IMPORT(PQsslStruct);
  PILLION_IMPORT(PQstatus);
};

inline const Library& pq() {
  static const Library library;
  return library;
}

}  // namespace pillion::postgresql
