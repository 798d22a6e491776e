find_package(spdlog CONFIG REQUIRED GLOBAL)

add_subdirectory(state)
