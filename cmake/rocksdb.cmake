# libweir-rocksdb, where RocksDB is found. It sees no more of libweir than any other program does.

if(WEIR_WITH_ROCKSDB)
    find_path(ROCKSDB_INCLUDE_DIR rocksdb/c.h)
    find_library(ROCKSDB_LIBRARY rocksdb)
endif()
if(NOT WEIR_WITH_ROCKSDB OR NOT ROCKSDB_INCLUDE_DIR OR NOT ROCKSDB_LIBRARY)
    message(STATUS "Leaving out libweir-rocksdb and the RocksDB engines of weir bench: "
        "they need librocksdb-dev and WEIR_WITH_ROCKSDB")
    set(ROCKSDB_FOUND FALSE)
    return()
endif()

file(STRINGS ${ROCKSDB_INCLUDE_DIR}/rocksdb/version.h rocksdb_version
    REGEX "^#define ROCKSDB_(MAJOR|MINOR) ")
list(TRANSFORM rocksdb_version REPLACE "[^0-9]" "")
list(JOIN rocksdb_version "." rocksdb_version)
if(rocksdb_version VERSION_LESS 7.8)
    message(WARNING "Leaving out libweir-rocksdb and the RocksDB engines of weir bench: "
        "they need RocksDB 7.8 or later, and ${ROCKSDB_INCLUDE_DIR} has ${rocksdb_version}")
    set(ROCKSDB_FOUND FALSE)
    return()
endif()
set(ROCKSDB_FOUND TRUE)

file(GLOB adapter_sources CONFIGURE_DEPENDS adapters/rocksdb/*.c)
add_library(weir_rocksdb_objects OBJECT ${adapter_sources})
set_target_properties(weir_rocksdb_objects PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_include_directories(weir_rocksdb_objects PRIVATE ${PROJECT_BINARY_DIR}/include)
target_include_directories(weir_rocksdb_objects SYSTEM PRIVATE ${ROCKSDB_INCLUDE_DIR})

configure_file(adapters/rocksdb/weir_rocksdb.h include/weir_rocksdb.h COPYONLY)
add_library(weir_rocksdb SHARED $<TARGET_OBJECTS:weir_rocksdb_objects>)
target_link_libraries(weir_rocksdb PUBLIC weir_shared ${ROCKSDB_LIBRARY} PRIVATE Threads::Threads)
target_include_directories(weir_rocksdb SYSTEM INTERFACE ${ROCKSDB_INCLUDE_DIR})
publish_shared_library(weir_rocksdb weir-rocksdb rocksdb)

# For the tests, which link the engine's internals.
target_sources(weir_internal PRIVATE $<TARGET_OBJECTS:weir_rocksdb_objects>)
target_include_directories(weir_internal INTERFACE ${PROJECT_BINARY_DIR}/include)
