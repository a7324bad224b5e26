require_libraries(libuv jansson libseccomp libcurl)

file(GLOB common_sources CONFIGURE_DEPENDS common/*.c)
add_library(common STATIC ${common_sources})
target_link_libraries(common PUBLIC base PkgConfig::jansson Threads::Threads)
file(RELATIVE_PATH bin_from_tools /${CMAKE_INSTALL_LIBEXECDIR}/sigsift /${CMAKE_INSTALL_BINDIR})
target_compile_definitions(common PRIVATE SYSCONFDIR="${CMAKE_INSTALL_FULL_SYSCONFDIR}"
                                          BIN_FROM_TOOLS="${bin_from_tools}")

file(GLOB_RECURSE server_sources CONFIGURE_DEPENDS server/*.c protocols/*.c net/*.c watch/*.c
     access/*.c known/*.c quarantine/*.c journal/*.c supervisor/*.c scanner/*.c work/*.c)
list(FILTER server_sources EXCLUDE REGEX "server/main.c$")
add_library(server STATIC ${server_sources})
target_link_libraries(server PUBLIC common engine PkgConfig::libuv PkgConfig::libseccomp)

add_executable(sigsiftd server/main.c)
target_link_libraries(sigsiftd PRIVATE server)

file(GLOB client_sources CONFIGURE_DEPENDS client/*.c)
list(FILTER client_sources EXCLUDE REGEX "client/(main|hand_over).c$")
add_library(client STATIC ${client_sources})
target_link_libraries(client PUBLIC common)

file(GLOB tool_sources CONFIGURE_DEPENDS client/tools/*.c)
add_library(client_tools STATIC ${tool_sources})
target_link_libraries(client_tools PUBLIC client engine PkgConfig::libcurl)

add_executable(sigsift-tools client/main.c)
target_link_libraries(sigsift-tools PRIVATE client_tools)

add_executable(sigsift client/main.c client/hand_over.c ${PROJECT_SOURCE_DIR}/engine/scan/verdict.c)
target_link_libraries(sigsift PRIVATE client)
add_dependencies(sigsift sigsift-tools)
file(RELATIVE_PATH tools_from_bin /${CMAKE_INSTALL_BINDIR} /${CMAKE_INSTALL_LIBEXECDIR}/sigsift)
target_compile_definitions(sigsift PRIVATE TOOLS_FROM_BIN="${tools_from_bin}")

# The programs look for the default signatures beside bin/, in the build tree as when installed.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/sigsift)
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/signatures ${PROJECT_BINARY_DIR}/share/sigsift/signatures
     SYMBOLIC)
