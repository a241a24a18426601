include(CMakeFindDependencyMacro)
find_dependency(weir)
include(${CMAKE_CURRENT_LIST_DIR}/weir-rocksdb-targets.cmake)
