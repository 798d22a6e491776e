// A libFuzzer entry for the file reader; data_reader.sh builds and runs it. The last byte of an
// input chooses the options.
#include <cstdint>
#include <cstdio>
#include <cstdlib>

#include "tests/client/data/reader_properties.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  if (size == 0) return 0;
  const rampart::data::Outcome outcome =
      rampart::data::CheckReader({reinterpret_cast<const char*>(bytes), size - 1}, bytes[size - 1]);
  if (outcome.violation.empty()) return 0;
  std::fprintf(stderr, "%s\n", outcome.violation.c_str());
  std::abort();
}
