require_libraries(libuv jansson libseccomp libcurl)

file(GLOB common_sources CONFIGURE_DEPENDS common/*.c)
add_library(common STATIC ${common_sources})
target_link_libraries(common PUBLIC base PkgConfig::jansson Threads::Threads)
target_compile_definitions(common PRIVATE SYSCONFDIR="${CMAKE_INSTALL_FULL_SYSCONFDIR}")

file(GLOB_RECURSE server_sources CONFIGURE_DEPENDS server/*.c protocols/*.c net/*.c watch/*.c
     access/*.c known/*.c quarantine/*.c journal/*.c supervisor/*.c scanner/*.c work/*.c)
list(FILTER server_sources EXCLUDE REGEX "server/main.c$")
add_library(server STATIC ${server_sources})
target_link_libraries(server PUBLIC common engine PkgConfig::libuv PkgConfig::libseccomp)

add_executable(sigsiftd server/main.c)
target_link_libraries(sigsiftd PRIVATE server)

file(GLOB client_sources CONFIGURE_DEPENDS client/*.c)
list(FILTER client_sources EXCLUDE REGEX "client/main.c$")
add_library(client STATIC ${client_sources})
target_link_libraries(client PUBLIC common engine PkgConfig::libcurl)

add_executable(sigsift client/main.c)
target_link_libraries(sigsift PRIVATE client)

# The programs look for the default signatures beside bin/, in the build tree as when installed.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/share/sigsift)
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/signatures ${PROJECT_BINARY_DIR}/share/sigsift/signatures
     SYMBOLIC)
