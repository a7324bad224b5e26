require_libraries(yaml-0.1 libxxhash)

add_library(base STATIC document.c find.c io.c map.c parallel.c text.c vector.c)
target_link_libraries(base PUBLIC PkgConfig::yaml-0.1 PkgConfig::libxxhash Threads::Threads)
