# Programs on the client library, which e2e/test_client_library.py runs against a server.
add_executable(client_call)
rampart_sources(client_call .)

# The C++ example of the manual, as the page has it.
set(page ${PROJECT_SOURCE_DIR}/docs/command.md)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${page})
file(READ ${page} text)
string(REGEX MATCH "```cpp\n([^`]*)```" match "${text}")
file(CONFIGURE OUTPUT example.cc CONTENT "${CMAKE_MATCH_1}" @ONLY)
add_executable(client_example ${CMAKE_CURRENT_BINARY_DIR}/example.cc)

foreach(program client_call client_example)
  target_compile_options(${program} PRIVATE -O0)
  target_link_libraries(${program} PRIVATE Rampart::client)
  set_target_properties(${program} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
endforeach()
