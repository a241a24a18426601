/* weir.hpp, used as a C++ program would use it. */
#include "engine/weir.hpp"

#include <atomic>
#include <fstream>
#include <sstream>

extern "C" {
#include "tests/support/folder.h"
#include "tests/support/test.h"
}

using namespace std::chrono_literals;
using namespace std::string_literals;

static weirpp::options on_a_device(void **state)
{
    return {{"devices", folder_path(static_cast<folder *>(*state), "cache")},
            {"device_size", "32M"},
            {"memory", "16M"}};
}

template <class Action> static bool throws(std::errc code, const char *part, Action action)
{
    try {
        action();
    } catch (const weirpp::error &error) {
        return error.code() == code && strstr(error.what(), part);
    }
    return false;
}

static void any_bytes_survive_a_restart(void **state)
{
    const std::string key = "k\0y"s;
    const std::string bytes = "a\0b"s;
    char part[2];

    weirpp::cache(on_a_device(state)).set(key, bytes, 1h);

    weirpp::cache cache(on_a_device(state));
    std::optional<weirpp::item> item = cache.get(key);
    assert_true(item && item->view() == bytes && item->ttl() > 59min);
    assert_true(cache.read(key, part, sizeof part, 2) == 1U && part[0] == 'b');
    assert_false(cache.get("k") || cache.read("k", part, 1) || cache.touch("k", 5));

    cache.set("empty", {});
    assert_true(cache.get("empty")->view().empty());
    cache.raise_mark(9, 4);
    assert_int_equal(cache.mark(9), 4);
    cache.flush();
    cache.remove(key);
    cache.sync();
    cache.repair();
    assert_false(cache.get(key).has_value());
    cache.close();
    cache.close();
    assert_true(item->view() == bytes);
}

static void failures_throw_the_code_and_message_of_the_library(void **)
{
    weirpp::cache cache;
    weirpp::cache moved = std::move(cache);
    auto invalid = std::errc::invalid_argument;

    assert_true(throws(invalid, "memroy", [] { weirpp::options{{"memroy", "1G"}}; }));
    assert_true(throws(invalid, "key", [&] { moved.set("", "value"); }));
    assert_true(throws(invalid, "nonsense", [&] { moved.stat("nonsense"); }));
    assert_true(throws(invalid, "negative", [&] { moved.set("key", "value", -1); }));
    assert_true(throws(invalid, "NULL", [&] { cache.get("key"); }));
}

static void a_ttl_is_rounded_up_and_never_wraps(void **)
{
    assert_int_equal(weirpp::ttl(1ms).seconds(), 1);
    assert_int_equal(weirpp::ttl(2000ms).seconds(), 2);
    assert_int_equal(weirpp::ttl(0s).seconds(), 0);
    assert_int_equal(weirpp::ttl(std::chrono::hours::max()).seconds(), UINT32_MAX - 1);
    assert_int_equal(weirpp::ttl(INT64_C(1) << 32).seconds(), UINT32_MAX - 1);
    assert_int_equal(weirpp::ttl(WEIR_KEEP_TTL).seconds(), WEIR_KEEP_TTL);
}

static void callbacks_outlive_their_options_and_last_through_the_close(void **state)
{
    auto seconds = std::make_shared<std::atomic<uint64_t>>(100);
    auto written = std::make_shared<std::atomic<uint64_t>>(0);
    auto streamed = std::make_shared<std::atomic<uint64_t>>(0);
    {
        weirpp::cache cache;

        cache = weirpp::cache(on_a_device(state)
                                  .set_log([](weir_log_level, std::string_view) {})
                                  .set_clock([seconds] { return seconds->load(); })
                                  .set_write_observer([written](size_t, uint64_t, uint64_t size) {
                                      *written += size;
                                  })
                                  .set_device_observer([streamed](size_t, uint64_t, uint64_t size,
                                                                  unsigned) { *streamed += size; },
                                                       nullptr));
        cache.set("brief", "value", 10s);
        cache.set("lasting", std::string(100000, 'x'));
        *seconds += 11;
        assert_false(cache.get("brief").has_value());
    }
    assert_true(*written > 100000 && *written == *streamed);
    assert_int_equal(seconds.use_count(), 1);
}

static void updates_store_delete_and_pass_exceptions_on(void **)
{
    weirpp::cache cache;
    auto add_x = [](std::optional<std::string_view> old) {
        return std::string(old.value_or("")) + 'x';
    };

    cache.update("key", [](auto) { return weirpp::value("a", 1h); });
    cache.update("key", add_x);
    assert_true(cache.get("key")->view() == "ax" && cache.get("key")->ttl() > 59min);

    try {
        cache.update("key", [](auto) -> std::string { throw std::length_error("mine"); });
        fail_msg("the exception was lost");
    } catch (const std::length_error &) {
        assert_true(cache.get("key")->view() == "ax");
    }

    weirpp::watch watch = cache.new_watch("key");
    assert_true(watch.get().has_value());
    cache.update("key", [](auto) { return std::nullopt; });
    assert_false(watch.set("late") || watch.get());
    assert_true(watch.set("first") && watch.get() && watch.remove());
}

static void a_fill_stores_its_value_or_throws(void **)
{
    weirpp::cache cache;
    auto needs_itself = [&] {
        return std::string(cache.get_or_fill("key", [] { return "a"; }).view());
    };

    assert_true(throws(std::errc::resource_deadlock_would_occur, "own value",
                       [&] { cache.get_or_fill("key", needs_itself); }));
    assert_true(cache.get_or_fill("key", [] { return weirpp::value("b", 1h); }).ttl() == 1h);
    assert_true(cache.get_or_fill("key", needs_itself).view() == "b");
}

static void a_writer_publishes_only_on_commit(void **state)
{
    weirpp::cache cache(on_a_device(state));
    std::string part(300000, 'p');
    char last[3];

    cache.new_writer("key").append(part);
    assert_false(cache.open_reader("key").has_value());

    weirpp::writer writer = cache.new_writer("key", 1min);
    assert_true(writer.append(part).peek()->size() > 0);
    writer.append("end").commit();

    std::optional<weirpp::reader> reader = cache.open_reader("key");
    assert_true(reader->size() == part.size() + 3 && reader->ttl() > 0s);
    assert_true(reader->read(last, 3, part.size()) == 3U && std::string_view(last, 3) == "end");
}

static weirpp::completion finish(weirpp::queue &queue, bool was_added)
{
    assert_true(was_added);
    return std::move(queue.wait().at(0));
}

static void a_queue_hands_over_what_its_requests_return(void **state)
{
    weirpp::cache cache(on_a_device(state));
    weirpp::watch watch = cache.new_watch("key");
    weirpp::writer writer = cache.new_writer("key");
    weirpp::queue queue = cache.new_queue(1);
    char byte = 0;

    assert_true(queue.fd() >= 0 && queue.append(writer, "value", &byte));
    assert_false(queue.commit(writer));
    assert_true(finish(queue, true).context == &byte && writer);
    assert_true(finish(queue, queue.commit(writer)).result == 0 && !writer);
    assert_true(finish(queue, queue.get("key")).item.view() == "value");

    weirpp::reader reader = finish(queue, queue.open("key")).reader;
    assert_true(finish(queue, queue.read(reader, &byte, 1, 1)).result == 1 && byte == 'a');

    assert_true(finish(queue, queue.get(watch)).item.size() == 5);
    assert_int_equal(finish(queue, queue.set("key", "other", 5s)).result, 0);
    assert_int_equal(finish(queue, queue.set(watch, "late")).result, -ECANCELED);
    assert_int_equal(finish(queue, queue.remove(watch)).result, -ECANCELED);
    assert_int_equal(finish(queue, queue.remove("key")).result, 0);
    assert_int_equal(finish(queue, queue.sync()).result, 0);
    assert_int_equal(finish(queue, queue.get("key")).result, -ENOENT);
    assert_true(queue.wait(0).empty());
}

static void flags_pins_and_clears_reach_the_library(void **state)
{
    weirpp::cache cache(on_a_device(state).set("write_budget", "1k/s"));
    weirpp::watch watch = cache.new_watch("key");
    weirpp::queue queue = cache.new_queue(1);
    std::string large(cache.stat("max_value_bytes"), 'l');
    std::string small(4000, 's');

    assert_true(cache.set_with("large", large, 0, WEIR_SET_KEEP) == weirpp::set_result::stored);
    assert_true(cache.contains("large"));
    assert_false(cache.contains("key") || watch.get());
    assert_true(watch.set_with(small, 0, 0) == weirpp::set_result::stored);
    assert_true(watch.set_with(small, 0, 0) == weirpp::set_result::lost_race);
    assert_true(cache.set_with("key", large, 0, WEIR_SET_KEEP | WEIR_SET_NO_WAIT) ==
                weirpp::set_result::would_wait);
    assert_true(cache.get_pinned("key")->data() ==
                finish(queue, queue.get_pinned("key")).item.data());

    assert_int_equal(finish(queue, queue.set_with("key", small, 0, WEIR_SET_KEEP)).result, 0);
    assert_int_equal(finish(queue, queue.set_with(watch, small, 0, 0)).result, -ECANCELED);
    assert_true(cache.new_writer_with("key", 0, WEIR_SET_KEEP).append(small).commit());
    cache.clear();
    assert_false(cache.contains("key"));
}

static void options_and_statistics_can_be_listed(void **state)
{
    weirpp::options options = on_a_device(state);
    weirpp::cache cache(options);

    assert_true(weirpp::version() == weir_version());
    assert_true(weirpp::list_options().size() > 10 && weirpp::list_stats().size() > 10);
    for (const weirpp::stat_info &stat : weirpp::list_stats())
        cache.stat(std::string(stat.name));
    assert_int_equal(options.estimate("capacity_bytes"), cache.stat("capacity_bytes"));
    assert_false(cache.expected_hit_ratio(1 << 20).has_value());
}

static std::string source_of(const char *path)
{
    std::stringstream text;

    text << std::ifstream(path).rdbuf();
    return text.str();
}

static void every_function_of_the_c_header_is_wrapped(void **)
{
    std::istringstream header(source_of(WEIR_SOURCE_DIR "/engine/weir.h"));
    std::string wrapper = source_of(WEIR_SOURCE_DIR "/engine/weir.hpp");
    unsigned functions = 0;

    for (std::string line; std::getline(header, line);) {
        size_t end = line.find('(');
        if (end == line.npos || !islower(line[0]) || line.rfind("typedef", 0) == 0)
            continue;

        size_t start = line.rfind("weir_", end);
        std::string name = line.substr(start, end - start);
        if (wrapper.find(name + '(') == wrapper.npos && wrapper.find(name + '>') == wrapper.npos)
            fail_msg("weir.hpp does not wrap %s", name.c_str());
        functions++;
    }
    assert_true(functions > 60);
}

int main()
{
    const struct CMUnitTest tests[] = {
        folder_test(any_bytes_survive_a_restart),
        cmocka_unit_test(failures_throw_the_code_and_message_of_the_library),
        cmocka_unit_test(a_ttl_is_rounded_up_and_never_wraps),
        folder_test(callbacks_outlive_their_options_and_last_through_the_close),
        cmocka_unit_test(updates_store_delete_and_pass_exceptions_on),
        cmocka_unit_test(a_fill_stores_its_value_or_throws),
        folder_test(a_writer_publishes_only_on_commit),
        folder_test(a_queue_hands_over_what_its_requests_return),
        folder_test(flags_pins_and_clears_reach_the_library),
        folder_test(options_and_statistics_can_be_listed),
        cmocka_unit_test(every_function_of_the_c_header_is_wrapped),
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
