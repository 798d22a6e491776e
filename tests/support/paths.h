// Where tests find their files.
#pragma once

#include <filesystem>

namespace rampart::test {

// The root of the repository.
std::filesystem::path SourceDir();

// The ASOS data set is not part of the repository. It is looked for in $RAMPART_ASOS_DIR, then in
// ../shared/data; a test that needs it skips if the folder does not exist.
std::filesystem::path AsosDir();

}  // namespace rampart::test
