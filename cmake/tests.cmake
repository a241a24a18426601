# Tests, fuzz targets and benchmark programs, each found by its file's name:
#
#   tests/FOLDER/NAME_test.c   build/tests/FOLDER/NAME_test   ctest's FOLDER/NAME
#   tests/fuzz/NAME_fuzz.c     build/tests/fuzz/NAME_fuzz     ctest's fuzz/NAME
#   bench/suite/NAME.c         build/bench/NAME
#
# FOLDER may be nested. The test of weir.hpp is a NAME_test.cpp, and needs a C++17 compiler.
#
# A program gets the linker's --wrap=F for each __wrap_F that it defines, or that is defined by a
# support module whose header it includes.

pkg_check_modules(CMOCKA IMPORTED_TARGET cmocka>=1.1)
if(NOT CMOCKA_FOUND OR NOT TARGET weir_tools)
    message(STATUS "Leaving out the tests and benchmark programs: "
        "they need cmocka 1.1 or later (libcmocka-dev) and the weir command")
    return()
endif()

# `how` is GLOB, or GLOB_RECURSE to search at any depth.
function(find_sources result how)
    file(${how} sources CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} ${ARGN})
    if(NOT ROCKSDB_FOUND)
        list(FILTER sources EXCLUDE REGEX rocksdb)
    endif()
    set(${result} ${sources} PARENT_SCOPE)
endfunction()

function(find_wrapped_functions result source)
    set(pending ${source})
    set(seen "")
    set(functions "")
    while(pending)
        list(POP_FRONT pending file)
        if(file IN_LIST seen OR NOT EXISTS ${PROJECT_SOURCE_DIR}/${file})
            continue()
        endif()
        list(APPEND seen ${file})
        set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})

        file(READ ${PROJECT_SOURCE_DIR}/${file} text)
        string(REGEX MATCHALL "__wrap_[A-Za-z0-9_]+" wrappers "${text}")
        string(REGEX MATCHALL "(tests|[a-z/]+/support)/[a-z0-9_/]+\\.h" headers "${text}")
        list(TRANSFORM headers REPLACE "h$" "c" OUTPUT_VARIABLE modules)
        list(APPEND functions ${wrappers})
        list(APPEND pending ${headers} ${modules})
    endwhile()
    list(TRANSFORM functions REPLACE "^__wrap_" "")
    list(REMOVE_DUPLICATES functions)
    set(${result} ${functions} PARENT_SCOPE)
endfunction()

# Builds `source` into build/`path`. The target's name is `path` with '-' for each '/'.
function(add_program path source)
    string(REPLACE "/" "-" target ${path})
    cmake_path(GET path PARENT_PATH folder)
    cmake_path(GET path FILENAME name)

    add_executable(${target} ${source})
    target_link_libraries(${target} PRIVATE ${ARGN} weir_test_support)
    set_target_properties(${target} PROPERTIES
        OUTPUT_NAME ${name} RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/${folder})

    find_wrapped_functions(functions ${source})
    foreach(function ${functions})
        target_link_options(${target} PRIVATE
            LINKER:--wrap=${function},--undefined=__wrap_${function})
    endforeach()
endfunction()

function(add_test_program source)
    string(REGEX REPLACE "\\.c(pp)?$" "" path ${source})
    string(REGEX REPLACE "^tests/(.*)_(test|fuzz)$" "\\1" name ${path})

    add_program(${path} ${source} ${ARGN})
    add_test(NAME ${name} COMMAND ${PROJECT_BINARY_DIR}/${path})
    set_tests_properties(${name} PROPERTIES TIMEOUT 600 SKIP_RETURN_CODE 77)
endfunction()

find_sources(support_sources GLOB tests/support/*.c bench/suite/support/*.c)
add_library(weir_test_support STATIC ${support_sources})
target_link_libraries(weir_test_support PUBLIC weir_tools PkgConfig::CMOCKA)
target_compile_definitions(weir_test_support PUBLIC
    WEIR_PROGRAM="${PROJECT_BINARY_DIR}/weir" WEIR_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

# The tests of a cluster preload this into its nodes, to cut the links between them.
add_library(weir_test_detours MODULE tests/support/preload/detours.c)
target_link_libraries(weir_test_detours PRIVATE ${CMAKE_DL_LIBS})
add_dependencies(weir_test_support weir_test_detours)
target_compile_definitions(weir_test_support PRIVATE
    WEIR_DETOURS_LIBRARY="$<TARGET_FILE:weir_test_detours>")

find_sources(test_sources GLOB_RECURSE tests/*_test.c)
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
    set(CMAKE_CXX_STANDARD 17)
    set(CMAKE_CXX_EXTENSIONS OFF)
    enable_language(CXX)
    find_sources(cxx_test_sources GLOB_RECURSE tests/*_test.cpp)
    list(APPEND test_sources ${cxx_test_sources})
    set_source_files_properties(${cxx_test_sources} PROPERTIES COMPILE_OPTIONS -O0)
else()
    message(STATUS "Leaving out the test of weir.hpp: it needs a C++ compiler (g++)")
endif()
foreach(source ${test_sources})
    add_test_program(${source})
endforeach()

add_library(weir_fuzz_driver OBJECT tests/fuzz/driver.c)
find_sources(fuzz_sources GLOB tests/fuzz/*_fuzz.c)
foreach(source ${fuzz_sources})
    add_test_program(${source} weir_fuzz_driver)
    if(WEIR_LIBFUZZER)
        string(REGEX REPLACE "_fuzz\\.c$" "_libfuzzer" path ${source})
        add_program(${path} ${source} -fsanitize=fuzzer)
    endif()
endforeach()

find_sources(benchmark_sources GLOB bench/suite/*.c)
foreach(source ${benchmark_sources})
    cmake_path(GET source STEM name)
    add_program(bench/${name} ${source})
endforeach()
