#pragma once

#include "sidecar/app/app.h"

namespace pillion::app {

std::shared_ptr<App> make_grpc_app(App::Context context, net::ClientOptions options);

}  // namespace pillion::app
