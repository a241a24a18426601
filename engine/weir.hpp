/* A C++17 wrapper of weir.h, which documents what each call does, and which threads may make it.
 *
 * Each class owns one handle, frees it when destroyed, and can be moved but not copied. As in C, a
 * cache must outlive its queues, readers, writers and watches. Keys and values are
 * std::string_view, and may hold any bytes.
 *
 * Outcomes that a program expects are results: a miss is an empty std::optional, and a lost race or
 * a full queue is `false`. Any other failure throws weirpp::error. */
#ifndef WEIR_HPP
#define WEIR_HPP

#include <cerrno>
#include <chrono>
#include <exception>
#include <functional>
#include <initializer_list>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>
#include <type_traits>
#include <utility>
#include <vector>

#include "weir.h"

namespace weirpp
{

/* code() compares equal to a std::errc, and what() is the message of weir_error(). */
class error : public std::system_error
{
  public:
    error(int negative_errno, const char *message)
        : std::system_error(-negative_errno, std::generic_category()), text(message)
    {
    }

    const char *what() const noexcept override
    {
        return text.what();
    }

  private:
    std::runtime_error text; /* copies without throwing */
};

/* A time to live: a number of seconds, or a std::chrono::duration, which is rounded up to seconds.
 * 0 never expires, and a negative one throws. */
class ttl
{
  public:
    ttl() = default;

    template <class Rep, class Period> ttl(std::chrono::duration<Rep, Period> time)
    {
        double seconds = std::chrono::duration<double>(time).count();

        if (!(seconds >= 0))
            throw error(-EINVAL, "the TTL is negative");
        count = seconds < longest ? static_cast<uint32_t>(seconds) : longest;
        if (count < seconds && count < longest)
            count++;
    }

    template <class Integer, class = std::enable_if_t<std::is_integral_v<Integer>>>
    ttl(Integer seconds) : ttl(std::chrono::duration<Integer>(seconds))
    {
        if (static_cast<uintmax_t>(seconds) == WEIR_KEEP_TTL)
            count = WEIR_KEEP_TTL;
    }

    uint32_t seconds() const noexcept
    {
        return count;
    }

  private:
    static constexpr uint32_t longest = WEIR_KEEP_TTL - 1;
    uint32_t count = 0;
};

/* What the function of get_or_fill or update returns, if it gives a TTL. */
struct value {
    std::string bytes;
    std::optional<weirpp::ttl> ttl;

    value(std::string data, std::optional<weirpp::ttl> lifetime = std::nullopt)
        : bytes(std::move(data)), ttl(lifetime)
    {
    }

    value(const char *text) : bytes(text)
    {
    }
};

/* How a set with flags ended. The last two change nothing: one needs WEIR_SET_NO_WAIT, and the
 * other a watch whose key has changed. */
enum class set_result { stored, dropped, would_wait, lost_race };

namespace detail
{

template <class Result> Result check(Result result)
{
    if (result < 0)
        throw error(static_cast<int>(result), weir_error());
    return result;
}

/* Returns false for the one failure that is an expected outcome. */
inline bool succeeded(ssize_t result, int expected_errno)
{
    return result != -expected_errno && check(result) >= 0;
}

inline set_result set_result_of(int result)
{
    if (result == -EAGAIN || result == -ECANCELED)
        return result == -EAGAIN ? set_result::would_wait : set_result::lost_race;
    return check(result) == WEIR_DROPPED ? set_result::dropped : set_result::stored;
}

inline std::optional<size_t> size_or_miss(ssize_t result)
{
    if (!succeeded(result, ENOENT))
        return std::nullopt;
    return static_cast<size_t>(result);
}

/* `open` is a C call that stores a new handle, or reports a miss. */
template <class Wrapper, class Open> std::optional<Wrapper> handle_or_miss(Open open)
{
    typename Wrapper::native_type *opened = nullptr;

    if (!succeeded(open(&opened), ENOENT))
        return std::nullopt;
    return Wrapper(opened);
}

template <class Native, auto free_native> class handle
{
  public:
    using native_type = Native;

    /* Takes ownership of a handle from the C interface. */
    explicit handle(Native *owned = nullptr) noexcept : pointer(owned)
    {
    }

    /* For calls to the C interface. The second gives up ownership. */
    Native *native() const noexcept
    {
        return pointer.get();
    }
    Native *release() noexcept
    {
        return pointer.release();
    }

    explicit operator bool() const noexcept
    {
        return pointer != nullptr;
    }

  protected:
    void reset(Native *owned = nullptr) noexcept
    {
        pointer.reset(owned);
    }

  private:
    struct deleter {
        void operator()(Native *owned) const noexcept
        {
            free_native(owned);
        }
    };

    std::unique_ptr<Native, deleter> pointer;
};

/* Runs the user's function for the C library. It keeps the value until the library has copied it,
 * and an exception until the library has returned. */
template <class Function> struct value_call {
    Function &function;
    std::optional<value> result = std::nullopt;
    std::exception_ptr exception = nullptr;

    template <class... Arguments>
    int run(const void **data, size_t *size, uint32_t *ttl_seconds, Arguments... arguments) noexcept
    {
        try {
            result = function(arguments...);
        } catch (const error &failure) {
            exception = std::current_exception();
            return failure.code().value() > 0 ? -failure.code().value() : -ECANCELED;
        } catch (...) {
            exception = std::current_exception();
            return -ECANCELED;
        }
        if (result) {
            *data = result->bytes.data();
            *size = result->bytes.size();
            *ttl_seconds = result->ttl ? result->ttl->seconds() : *ttl_seconds;
        }
        return 0;
    }

    void rethrow() const
    {
        if (exception)
            std::rethrow_exception(exception);
    }
};

} // namespace detail

inline std::string_view version() noexcept
{
    return weir_version();
}

/* ---- Options ---- */

struct option_info {
    std::string_view name, help, default_value;
};

inline std::vector<option_info> list_options()
{
    std::vector<option_info> list;

    for (size_t i = 0; weir_option_name(i); i++)
        list.push_back({weir_option_name(i), weir_option_help(i), weir_option_default(i)});
    return list;
}

/* weirpp::options{{"devices", "cache.weir"}, {"device_size", "1G"}}
 *
 * A cache keeps the callbacks that it was opened with. They must not throw. */
class options : public detail::handle<weir_options, weir_options_free>
{
  public:
    using logger = std::function<void(weir_log_level level, std::string_view message)>;
    using clock = std::function<uint64_t()>;
    using range_observer = std::function<void(size_t device, uint64_t offset, uint64_t size)>;
    using stream_observer =
        std::function<void(size_t device, uint64_t offset, uint64_t size, unsigned stream)>;

    options() : handle(weir_options_new())
    {
        if (!native())
            throw error(-ENOMEM, "out of memory");
    }

    options(std::initializer_list<std::pair<std::string, std::string>> settings) : options()
    {
        for (const auto &setting : settings)
            set(setting.first, setting.second);
    }

    options &set(const std::string &name, const std::string &text)
    {
        detail::check(weir_options_set(native(), name.c_str(), text.c_str()));
        return *this;
    }

    options &set_log(logger log)
    {
        auto call = [](void *context, weir_log_level level, const char *message) noexcept {
            (*static_cast<logger *>(context))(level, message);
        };
        void *context = keep(callbacks.log, std::move(log));

        weir_options_set_log(native(), context ? +call : nullptr, context);
        return *this;
    }

    options &set_clock(clock now_seconds)
    {
        auto call = [](void *context) noexcept { return (*static_cast<clock *>(context))(); };
        void *context = keep(callbacks.clock, std::move(now_seconds));

        weir_options_set_clock(native(), context ? +call : nullptr, context);
        return *this;
    }

    options &set_write_observer(range_observer observe)
    {
        auto call = [](void *context, size_t device, uint64_t offset, uint64_t size) noexcept {
            (*static_cast<range_observer *>(context))(device, offset, size);
        };
        void *context = keep(callbacks.writes, std::move(observe));

        weir_options_set_write_observer(native(), context ? +call : nullptr, context);
        return *this;
    }

    options &set_device_observer(stream_observer on_write, range_observer on_discard)
    {
        using both = std::pair<stream_observer, range_observer>;
        auto write = [](void *context, size_t device, uint64_t offset, uint64_t size,
                        unsigned stream) noexcept {
            static_cast<both *>(context)->first(device, offset, size, stream);
        };
        auto discard = [](void *context, size_t device, uint64_t offset, uint64_t size) noexcept {
            static_cast<both *>(context)->second(device, offset, size);
        };
        auto kept = std::make_shared<both>(std::move(on_write), std::move(on_discard));

        weir_options_set_device_observer(native(), kept->first ? +write : nullptr,
                                         kept->second ? +discard : nullptr, kept.get());
        callbacks.devices = kept;
        return *this;
    }

    uint64_t estimate(const std::string &statistic) const
    {
        uint64_t number = 0;

        detail::check(weir_options_estimate(native(), statistic.c_str(), &number));
        return number;
    }

  private:
    friend class cache;

    struct kept_callbacks {
        std::shared_ptr<void> log, clock, writes, devices;
    } callbacks;

    template <class Function> static void *keep(std::shared_ptr<void> &place, Function function)
    {
        place = function ? std::make_shared<Function>(std::move(function)) : nullptr;
        return place.get();
    }
};

/* ---- Values ---- */

class item : public detail::handle<weir_item, weir_item_release>
{
  public:
    using handle::handle;

    const char *data() const noexcept
    {
        return static_cast<const char *>(weir_item_data(native()));
    }
    size_t size() const noexcept
    {
        return weir_item_size(native());
    }
    std::string_view view() const noexcept
    {
        return {data(), size()};
    }
    std::chrono::seconds ttl() const noexcept
    {
        return std::chrono::seconds(weir_item_ttl(native()));
    }
};

class reader : public detail::handle<weir_reader, weir_reader_close>
{
  public:
    using handle::handle;

    uint64_t size() const noexcept
    {
        return weir_reader_size(native());
    }
    std::chrono::seconds ttl() const noexcept
    {
        return std::chrono::seconds(weir_reader_ttl(native()));
    }

    /* Returns the bytes copied, or nothing if that part has left the cache. */
    std::optional<size_t> read(void *buffer, size_t buffer_size, uint64_t offset) const
    {
        return detail::size_or_miss(weir_reader_read(native(), buffer, buffer_size, offset));
    }
};

/* A writer that is destroyed before its commit publishes nothing. */
class writer : public detail::handle<weir_writer, weir_writer_abort>
{
  public:
    using handle::handle;

    writer &append(std::string_view data)
    {
        detail::check(weir_writer_append(native(), data.data(), data.size()));
        return *this;
    }

    /* Returns false if a writer with flags was dropped at once. */
    bool commit()
    {
        return detail::check(weir_writer_commit(release())) != WEIR_DROPPED;
    }
    void abort() noexcept
    {
        reset();
    }

    std::optional<reader> peek()
    {
        return detail::handle_or_miss<reader>(
            [&](auto to) { return weir_writer_peek(native(), to); });
    }
};

class watch : public detail::handle<weir_watch, weir_watch_free>
{
  public:
    using handle::handle;

    std::optional<item> get()
    {
        return detail::handle_or_miss<item>([&](auto to) { return weir_watch_get(native(), to); });
    }

    [[nodiscard]] set_result set_with(std::string_view data, ttl lifetime, unsigned flags)
    {
        return detail::set_result_of(
            weir_watch_set_with(native(), data.data(), data.size(), lifetime.seconds(), flags));
    }

    /* These return false if the key has changed since the get. */
    [[nodiscard]] bool set(std::string_view data, ttl lifetime = {})
    {
        return detail::succeeded(
            weir_watch_set(native(), data.data(), data.size(), lifetime.seconds()), ECANCELED);
    }

    [[nodiscard]] bool remove()
    {
        return detail::succeeded(weir_watch_delete(native()), ECANCELED);
    }
};

/* ---- Queues ---- */

struct completion {
    void *context;
    ssize_t result; /* as in C: a failed request does not throw */
    weirpp::item item;
    weirpp::reader reader;
};

/* Each call that adds a request returns false, and adds nothing, while the queue is full. */
class queue : public detail::handle<weir_queue, weir_queue_free>
{
  public:
    using handle::handle;

    [[nodiscard]] bool get(std::string_view key, void *context = nullptr)
    {
        return added(weir_queue_get(native(), key.data(), key.size(), context));
    }

    [[nodiscard]] bool set(std::string_view key, std::string_view data, ttl lifetime = {},
                           void *context = nullptr)
    {
        return added(weir_queue_set(native(), key.data(), key.size(), data.data(), data.size(),
                                    lifetime.seconds(), context));
    }

    [[nodiscard]] bool get_pinned(std::string_view key, void *context = nullptr)
    {
        return added(weir_queue_get_pinned(native(), key.data(), key.size(), context));
    }

    [[nodiscard]] bool set_with(std::string_view key, std::string_view data, ttl lifetime,
                                unsigned flags, void *context = nullptr)
    {
        return added(weir_queue_set_with(native(), key.data(), key.size(), data.data(), data.size(),
                                         lifetime.seconds(), flags, context));
    }

    [[nodiscard]] bool set_with(watch &watched, std::string_view data, ttl lifetime, unsigned flags,
                                void *context = nullptr)
    {
        return added(weir_queue_watch_set_with(native(), watched.native(), data.data(), data.size(),
                                               lifetime.seconds(), flags, context));
    }

    [[nodiscard]] bool remove(std::string_view key, void *context = nullptr)
    {
        return added(weir_queue_delete(native(), key.data(), key.size(), context));
    }

    [[nodiscard]] bool get(watch &watched, void *context = nullptr)
    {
        return added(weir_queue_watch_get(native(), watched.native(), context));
    }

    [[nodiscard]] bool set(watch &watched, std::string_view data, ttl lifetime = {},
                           void *context = nullptr)
    {
        return added(weir_queue_watch_set(native(), watched.native(), data.data(), data.size(),
                                          lifetime.seconds(), context));
    }

    [[nodiscard]] bool remove(watch &watched, void *context = nullptr)
    {
        return added(weir_queue_watch_delete(native(), watched.native(), context));
    }

    [[nodiscard]] bool open(std::string_view key, void *context = nullptr)
    {
        return added(weir_queue_open(native(), key.data(), key.size(), context));
    }

    [[nodiscard]] bool read(const reader &from, void *buffer, size_t size, uint64_t offset,
                            void *context = nullptr)
    {
        return added(weir_queue_read(native(), from.native(), buffer, size, offset, context));
    }

    /* The bytes of `data` must last until the completion. */
    [[nodiscard]] bool append(writer &to, std::string_view data, void *context = nullptr)
    {
        return added(weir_queue_append(native(), to.native(), data.data(), data.size(), context));
    }

    /* Once the request is added, the queue owns the writer. */
    [[nodiscard]] bool commit(writer &finished, void *context = nullptr)
    {
        return added(weir_queue_commit(native(), finished.native(), context)) && finished.release();
    }

    [[nodiscard]] bool sync(void *context = nullptr)
    {
        return added(weir_queue_sync(native(), context));
    }

    /* Returns up to 64 completions. A negative timeout is no limit. */
    std::vector<completion> wait(int timeout_ms = -1)
    {
        constexpr unsigned capacity = 64;
        weir_completion done[capacity];
        std::vector<completion> result;

        result.reserve(capacity);
        int count = detail::check(weir_queue_wait(native(), done, capacity, timeout_ms));
        for (int i = 0; i < count; i++)
            result.push_back(
                {done[i].context, done[i].result, item(done[i].item), reader(done[i].reader)});
        return result;
    }

    int fd()
    {
        return detail::check(weir_queue_fd(native()));
    }

  private:
    static bool added(int result)
    {
        return detail::succeeded(result, EAGAIN);
    }
};

/* ---- The cache ---- */

struct stat_info {
    std::string_view name, help;
    bool is_counter;
};

inline std::vector<stat_info> list_stats()
{
    std::vector<stat_info> list;

    for (size_t i = 0; weir_stat_name(i); i++)
        list.push_back({weir_stat_name(i), weir_stat_help(i), weir_stat_is_counter(i) == 1});
    return list;
}

class cache : public detail::handle<::weir, weir_close>
{
  public:
    explicit cache(const options &settings = options()) : callbacks(settings.callbacks)
    {
        ::weir *opened = nullptr;

        detail::check(weir_open(settings.native(), &opened));
        reset(opened);
    }

    cache(cache &&) = default;
    cache &operator=(cache &&) = default;

    /* The callbacks must last until the cache is closed. Only close() reports a failure. */
    ~cache()
    {
        reset();
    }

    void close()
    {
        if (native())
            detail::check(weir_close(release()));
    }

    void sync()
    {
        detail::check(weir_sync(native()));
    }
    void flush()
    {
        detail::check(weir_flush(native()));
    }
    void repair()
    {
        detail::check(weir_repair(native()));
    }

    void set(std::string_view key, std::string_view data, ttl lifetime = {})
    {
        detail::check(weir_set(native(), key.data(), key.size(), data.data(), data.size(),
                               lifetime.seconds()));
    }

    set_result set_with(std::string_view key, std::string_view data, ttl lifetime, unsigned flags)
    {
        return detail::set_result_of(weir_set_with(native(), key.data(), key.size(), data.data(),
                                                   data.size(), lifetime.seconds(), flags));
    }

    void clear()
    {
        detail::check(weir_clear(native()));
    }

    void remove(std::string_view key)
    {
        detail::check(weir_delete(native(), key.data(), key.size()));
    }

    std::optional<item> get(std::string_view key) const
    {
        return detail::handle_or_miss<item>(
            [&](auto to) { return weir_get(native(), key.data(), key.size(), to); });
    }

    std::optional<item> get_pinned(std::string_view key) const
    {
        return detail::handle_or_miss<item>(
            [&](auto to) { return weir_get_pinned(native(), key.data(), key.size(), to); });
    }

    /* `fill` takes no argument, and returns a string or a weirpp::value. If it throws, the
     * exception reaches this caller. Those that waited get a weirpp::error, with the exception's
     * code if it was one, and otherwise ECANCELED. */
    template <class Fill> item get_or_fill(std::string_view key, Fill &&fill)
    {
        static_assert(std::is_convertible_v<std::invoke_result_t<Fill &>, value>,
                      "a fill must return a std::string or a weirpp::value");
        detail::value_call<Fill> call{fill};
        auto run = [](void *context, const void **data, size_t *size,
                      uint32_t *ttl_seconds) noexcept {
            return static_cast<detail::value_call<Fill> *>(context)->run(data, size, ttl_seconds);
        };
        weir_item *filled = nullptr;

        int rc = weir_get_or_fill(native(), key.data(), key.size(), run, &call, &filled);
        call.rethrow();
        detail::check(rc);
        return item(filled);
    }

    bool contains(std::string_view key) const
    {
        return detail::check(weir_contains(native(), key.data(), key.size())) == 1;
    }

    std::optional<size_t> read(std::string_view key, void *buffer, size_t size,
                               uint64_t offset = 0) const
    {
        return detail::size_or_miss(
            weir_read(native(), key.data(), key.size(), buffer, size, offset));
    }

    weirpp::watch new_watch(std::string_view key)
    {
        weir_watch *made = nullptr;

        detail::check(weir_watch_new(native(), key.data(), key.size(), &made));
        return weirpp::watch(made);
    }

    /* `updater` takes the old bytes as a std::optional<std::string_view>. It returns a string or a
     * weirpp::value to store, or an empty std::optional to delete the key. Without a TTL the old
     * expiry stays. If it throws, the key is left alone and the exception reaches the caller. */
    template <class Updater> void update(std::string_view key, Updater &&updater)
    {
        detail::value_call<Updater> call{updater};
        auto run = [](void *context, const weir_item *old, const void **data, size_t *size,
                      uint32_t *ttl_seconds) noexcept -> int {
            auto &self = *static_cast<detail::value_call<Updater> *>(context);
            std::optional<std::string_view> bytes;

            if (old)
                bytes.emplace(static_cast<const char *>(weir_item_data(old)), weir_item_size(old));
            if (int rc = self.run(data, size, ttl_seconds, bytes); rc < 0)
                return rc;
            return self.result ? WEIR_UPDATE_SET : WEIR_UPDATE_DELETE;
        };

        int rc = weir_update(native(), key.data(), key.size(), run, &call);
        call.rethrow();
        detail::check(rc);
    }

    /* Returns false for a miss. */
    bool touch(std::string_view key, ttl lifetime)
    {
        return detail::succeeded(weir_touch(native(), key.data(), key.size(), lifetime.seconds()),
                                 ENOENT);
    }

    writer new_writer(std::string_view key, ttl lifetime = {})
    {
        weir_writer *begun = nullptr;

        detail::check(
            weir_writer_begin(native(), key.data(), key.size(), lifetime.seconds(), &begun));
        return writer(begun);
    }

    writer new_writer_with(std::string_view key, ttl lifetime, unsigned flags)
    {
        weir_writer *begun = nullptr;

        detail::check(weir_writer_begin_with(native(), key.data(), key.size(), lifetime.seconds(),
                                             flags, &begun));
        return writer(begun);
    }

    std::optional<reader> open_reader(std::string_view key) const
    {
        return detail::handle_or_miss<reader>(
            [&](auto to) { return weir_reader_open(native(), key.data(), key.size(), to); });
    }

    queue new_queue(unsigned depth)
    {
        weir_queue *made = nullptr;

        detail::check(weir_queue_new(native(), depth, &made));
        return queue(made);
    }

    queue new_queue(unsigned depth, unsigned flags)
    {
        weir_queue *made = nullptr;

        detail::check(weir_queue_new_with(native(), depth, flags, &made));
        return queue(made);
    }

    uint64_t mark(unsigned number) const
    {
        uint64_t present = 0;

        detail::check(weir_mark(native(), number, &present));
        return present;
    }

    void raise_mark(unsigned number, uint64_t least)
    {
        detail::check(weir_raise_mark(native(), number, least));
    }

    uint64_t stat(const std::string &name) const
    {
        uint64_t number = 0;

        detail::check(weir_stat(native(), name.c_str(), &number));
        return number;
    }

    /* Returns nothing while there have been too few gets to tell. */
    std::optional<double> expected_hit_ratio(uint64_t capacity_bytes) const
    {
        double ratio = 0;

        if (!detail::succeeded(weir_expected_hit_ratio(native(), capacity_bytes, &ratio), EAGAIN))
            return std::nullopt;
        return ratio;
    }

  private:
    options::kept_callbacks callbacks;
};

} // namespace weirpp

#endif
