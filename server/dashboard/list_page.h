// The dashboard's front page.
#pragma once

#include "server/dashboard/layout.h"
#include "server/dashboard/listing.h"

namespace rampart::server::dashboard {

Page ListPage(const ListQuery& query, const Listing& listing);

}  // namespace rampart::server::dashboard
