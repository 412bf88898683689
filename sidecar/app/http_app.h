#pragma once

#include "sidecar/app/app.h"
#include "sidecar/net/http_client.h"

namespace pillion::app {

std::shared_ptr<App> make_http_app(App::Context context, std::unique_ptr<net::HttpClient> client);

}  // namespace pillion::app
