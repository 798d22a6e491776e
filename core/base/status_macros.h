// Early returns for absl::Status, which this version of Abseil does not ship.
#pragma once

#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

#define RAMPART_RETURN_IF_ERROR(expression)                                 \
  do {                                                                      \
    if (absl::Status rampart_status = (expression); !rampart_status.ok()) { \
      return rampart_status;                                                \
    }                                                                       \
  } while (false)

// `target` may be a declaration: RAMPART_ASSIGN_OR_RETURN(const int size, ParseSize(text));
#define RAMPART_ASSIGN_OR_RETURN(target, expression) \
  RAMPART_ASSIGN_OR_RETURN_AS(RAMPART_JOIN(rampart_result_, __LINE__), target, expression)

// NOLINTBEGIN(bugprone-macro-parentheses): a declaration cannot stand in parentheses.
#define RAMPART_ASSIGN_OR_RETURN_AS(result, target, expression) \
  auto result = (expression);                                   \
  if (!result.ok()) return std::move(result).status();          \
  target = *std::move(result)
// NOLINTEND(bugprone-macro-parentheses)

#define RAMPART_JOIN(left, right) RAMPART_JOIN_EXPANDED(left, right)
#define RAMPART_JOIN_EXPANDED(left, right) left##right
