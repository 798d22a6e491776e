# What every target of the project has in common.

# rampart_sources(TARGET FOLDER...) compiles the .cc files of each folder, without its subfolders,
# into TARGET. Folders are relative to the calling CMakeLists.txt.
function(rampart_sources target)
  foreach(folder IN LISTS ARGN)
    cmake_path(ABSOLUTE_PATH folder NORMALIZE)
    file(GLOB sources CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} ${folder}/*.cc)
    if(RAMPART_UNITY AND sources)
      # Clang's analyzer looks into included sources only from a file with this prefix.
      file(RELATIVE_PATH name ${PROJECT_SOURCE_DIR} ${folder})
      string(MAKE_C_IDENTIFIER ${name} name)
      set(unit ${PROJECT_BINARY_DIR}/units/UnifiedSource_${name}.cc)
      list(TRANSFORM sources REPLACE "^(.+)$" "#include \"\\1\"\n")
      list(JOIN sources "" includes)
      file(CONFIGURE OUTPUT ${unit} CONTENT "${includes}" @ONLY)
      set(sources ${unit})
    else()
      list(TRANSFORM sources PREPEND ${PROJECT_SOURCE_DIR}/)
    endif()
    target_sources(${target} PRIVATE ${sources})
  endforeach()

  target_compile_features(${target} PUBLIC cxx_std_20)
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
  # Without fused multiply-adds, replicas on different processors agree.
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wshadow -Wconversion
                         -Wno-sign-conversion -Wno-missing-field-initializers -ffp-contract=off)
  if(RAMPART_UNITY AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # It takes every included source for a header.
    target_compile_options(${target} PRIVATE -Wno-subobject-linkage)
  endif()
  if(RAMPART_WERROR)
    target_compile_options(${target} PRIVATE -Werror)
  endif()
endfunction()
