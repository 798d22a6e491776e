rampart_test(server/state rampart_state spdlog::spdlog SQLite::SQLite3)
target_compile_definitions(server_state_test PRIVATE RAMPART_PYTHON="${RAMPART_PYTHON}"
                           RAMPART_BUILD_DIR="${PROJECT_BINARY_DIR}")
