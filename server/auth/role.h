// What a caller may do.
#pragma once

namespace rampart::server {

// Each role may do all that those before it may.
enum class Role {
  // No token needed.
  kAnyone,
  kRead,
  // Creates experiments, records stages, revises and stops.
  kWrite,
  // Changes budgets and deletes experiments.
  kAdmin,
};

}  // namespace rampart::server
