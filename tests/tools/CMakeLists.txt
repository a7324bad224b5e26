add_executable(list_formats list_formats.c)
target_link_libraries(list_formats PRIVATE engine)
set_target_properties(list_formats PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tools)
