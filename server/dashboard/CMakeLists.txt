# The page's script, stylesheet and icon are compiled in as they are, so the server needs no files.
foreach(extension css js svg)
  set(asset ${CMAKE_CURRENT_SOURCE_DIR}/assets/dashboard.${extension})
  file(READ ${asset} ${extension})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${asset})
endforeach()
configure_file(assets.cc.in assets.cc @ONLY)
target_sources(rampart_server PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/assets.cc)
