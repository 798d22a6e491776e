// The files of server/dashboard/assets.
#pragma once

#include <string_view>

namespace rampart::server::dashboard {

extern const std::string_view kStyle;
extern const std::string_view kScript;
extern const std::string_view kIcon;

}  // namespace rampart::server::dashboard
