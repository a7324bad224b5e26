require_libraries(libhs)

add_executable(bench_literals literals.c)
target_link_libraries(bench_literals PRIVATE engine PkgConfig::libhs)

add_executable(bench_streams streams.c)
target_link_libraries(bench_streams PRIVATE common)
