# The weir command. weir_tools holds all of it but main, so that tests can link it too.

set(tools_need libzstd>=1.4 zlib>=1.2 liblzma>=5.2 json-c>=0.15
    openssl>=3.0 libnghttp2>=1.20 libcurl>=7.88 libbrotlienc>=1.0)
pkg_check_modules(TOOLS IMPORTED_TARGET ${tools_need})
find_package(BZip2)
if(NOT TOOLS_FOUND OR NOT BZIP2_FOUND)
    list(JOIN tools_need ", " names)
    message(WARNING "Leaving out the weir command: it needs ${names} and libbz2. "
        "docs/reference/building.md names their packages.")
    return()
endif()

file(GLOB_RECURSE tool_sources CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}
    bench/*.c cli/*.c edge/*.c placement/*.c tools/*.c)
list(FILTER tool_sources EXCLUDE REGEX "^bench/suite/|^cli/main\\.c$")

# With RocksDB, WEIR_HAVE_ROCKSDB is defined. Without, files with "rocksdb" in their path are left
# out, tests too.
if(NOT ROCKSDB_FOUND)
    list(FILTER tool_sources EXCLUDE REGEX rocksdb)
endif()

add_library(weir_tools STATIC ${tool_sources})
target_include_directories(weir_tools SYSTEM PUBLIC ${XXHASH_INCLUDE_DIRS})
target_link_libraries(weir_tools PUBLIC weir_internal PkgConfig::TOOLS BZip2::BZip2)
if(ROCKSDB_FOUND)
    target_compile_definitions(weir_tools PUBLIC WEIR_HAVE_ROCKSDB)
    target_include_directories(weir_tools SYSTEM PUBLIC ${ROCKSDB_INCLUDE_DIR})
    target_link_libraries(weir_tools PUBLIC ${ROCKSDB_LIBRARY})
endif()

add_executable(weir cli/main.c)
target_link_libraries(weir PRIVATE weir_tools)
