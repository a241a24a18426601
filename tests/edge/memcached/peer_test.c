/* One seeded stream of commands, sound and malformed, gets the same answers from Weir as from a
 * real memcached. CAS values are compared by their order of first appearance, and TTLs roughly. */
#include <signal.h>
#include <stdio.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/support/cache.h"
#include "tests/support/folder.h"
#include "tests/support/random.h"
#include "tests/support/server.h"
#include "tests/support/server_fixture.h"
#include "tests/support/test.h"

enum { BATCHES = 600 / TEST_STRIDE, BATCH_COMMANDS = 40, KEYS = 8, MOST_CAS_VALUES = 1024 };

#define K50 "kkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkk"
#define LONGEST_KEY K50 K50 K50 K50 K50

/* A template's lower-case letter after '$' is filled in by `expand`. [..] is there or not, and
 * {..|..} is one of several. Numbers have keys of their own, because whether memcached keeps a
 * counter stale depends on how it happens to lie in memory. */
static const char *const templates[] = {
    "{set|set|add|replace|append|prepend} $k $f $t $s[ noreply]\r\n$d\r\n",
    "{set|set|add|replace|append|prepend} $k $f $t $s[ noreply]\r\n$d\r\n",
    "cas $k $f $t $s $c[ noreply]\r\n$d\r\n",
    "{get|gets|gets} $k[ $k][  $n][ $k ]{\r\n|\n}",
    "{get|gets|gets} $k $n\r\n",
    "{gat|gats} $t $k[ $n][ $k]\r\n",
    "touch {$k|$n} $t[ noreply]\r\n",
    "delete {$k|$n}[ 0][ noreply]\r\n",
    "set $n $f $t {1\r\n9|3\r\n100|20\r\n18446744073709551610|3\r\n 12|2\r\n1x|0\r\n|2\r\n-1}\r\n",
    "{incr|decr} $n {1|7|95|+3|18446744073709551615}[ noreply]\r\n",
    "mg $k[ v][ c][ f][ s][ t][ k][ Oab][ q][ u][ Lpath/]\r\n",
    "mg $k[ t][ N{3000|0}][ R{2500|9500}][ T{2000|9000|0}][ v][ c][ q]\r\n",
    "mg $k[ N5000][ T7000] t\r\n",
    "ms $k $s[ T$t][ F$f][ M{S|E|R|A|P}][ c][ k][ O1][ q]\r\n$d\r\n",
    "ms $k $s C$c[ I][ M{S|E|R|A|P}][ T$t][ c][ q]\r\n$d\r\n",
    "md $k[ I][ T{4000|0}][ C$c][ k][ Oxyz][ q]\r\n",
    "ma $n[ N{0|6000}][ J42][ D{0|3|500}][ M{I|+|D|-}][ T8000][ t][ c][ v][ k][ O7][ q]\r\n",
    "ma $n C$c[ v]\r\n",
    "{ms AAEgCg== 2 b k\r\nhi|mg AAEgCg== b v k|md AAEgCg== k b|mg YQ= b|mg * b}\r\n",
    "{set " LONGEST_KEY " 0 0 1\r\nx|get " LONGEST_KEY "|mg " LONGEST_KEY " k|mn|verbosity 0}\r\n",

    "{|bogus|GET $k|get|gat|gat x $k|gat 5|mx|m|mg|ms|md|ma|stats bogus|verbosity|verbosity x}\r\n",
    "{set $k|set $k 0 0|set $k x 0 1|set $k 0 x 1|set $k 0 0 -1|set $k -1 0 1|cas $k 0 0 1}\r\n",
    "{set $k 0 0 1 a b|cas $k 0 0 1 x|set $k 0 0 x noreply|set $k 0 0 2147483647}\r\n",
    "{set $k 0 0 1[ noreply]|ms $k 1[ q]}\r\n{xyz|x\n|xy}\r\n",
    "{incr $n|incr $n x|incr $n -1|decr $n 18446744073709551616|touch $k|touch $k x}\r\n",
    "{delete|delete $k 5|delete $k 0 0|delete $k 0 0 0|flush_all x|flush_all 0 0 0}\r\n",
    "{delete|mg|md|ma} k" LONGEST_KEY "\r\n",
    "{touch|incr|ms} k" LONGEST_KEY " 1\r\n",
    "add k" LONGEST_KEY " 0 0 1\r\nx\r\n",
    "{mg|md|ma} absent {v v|z|Tx|N|C-1|MSS|O12345678901234567890123456789012}[ q]\r\n",
    "ms $k 1 {c c|z|Tx|Fx|MX|M|O12345678901234567890123456789012}[ q]\r\nx\r\n",
    "{ms $k|ms $k x|ms $k -1|ma $n MX|mg $k a b c d e f g h i j k l m n o p q r}\r\n",
};

/* One server's side of the stream. Both draw the same random numbers. */
struct side {
    struct random random;
    uint64_t known_cas[2 * KEYS]; /* as gets last told */
    unsigned key;                 /* the last one named */
    size_t data_size;
    struct buffer input;
};

static void expand_letter(struct side *side, char letter)
{
    static const char *const ttls[] = {"0", "0", "0", "1000", "9000", "2592000", "-1", "2592001"};
    static const char *const flags[] = {"0", "0", "1", "4294967295"};
    uint64_t draw = random_next(&side->random);
    struct buffer *input = &side->input;

    if (letter == 'k' || letter == 'n') {
        side->key = (unsigned)(draw % KEYS) + (letter == 'n' ? KEYS : 0);
        buffer_printf(input, "key%u", side->key);
    } else if (letter == 't') {
        buffer_append_text(input, ttls[draw % COUNT_OF(ttls)]);
    } else if (letter == 'f') {
        buffer_append_text(input, flags[draw % COUNT_OF(flags)]);
    } else if (letter == 'c') {
        buffer_append_number(input, draw % 8 ? side->known_cas[side->key] : -(draw / 8 % 2));
    } else if (letter == 's') {
        side->data_size = draw % 16 ? draw / 16 % 30 : draw / 16 % 9000;
        buffer_append_number(input, side->data_size);
    } else {
        for (size_t i = 0; i < side->data_size; i++)
            buffer_append(input, &"abc \r\n\0\xff"[random_below(&side->random, 8)], 1);
    }
}

/* The next '|', or the bracket that closes, at the depth of `text`. */
static const char *end_of_choice(const char *text)
{
    for (int depth = 0; depth || !strchr("|]}", *text); text++)
        depth += (*text == '[' || *text == '{') - (*text == ']' || *text == '}');
    return text;
}

static void expand(struct side *side, const char *text)
{
    for (; *text; text++) {
        if (*text == '$') {
            expand_letter(side, *++text);
        } else if (*text == '[') {
            text = random_below(&side->random, 3) ? end_of_choice(text + 1) : text;
        } else if (*text == '{') {
            uint64_t count = 1;
            for (const char *at = text; *(at = end_of_choice(at + 1)) == '|';)
                count++;
            for (uint64_t skipped = random_below(&side->random, count); skipped; skipped--)
                text = end_of_choice(text + 1);
        } else if (*text == '|') {
            while (*text == '|')
                text = end_of_choice(text + 1);
        } else if (*text != ']' && *text != '}') {
            buffer_append(&side->input, text, 1);
        }
    }
}

static void write_batch(struct side *side)
{
    buffer_free(&side->input);

    /* The first of these makes memcached forget the answers that it has not sent yet. */
    if (random_below(&side->random, 20) == 0)
        expand(side, "{get $k k" LONGEST_KEY "|flush_all[ 0][ noreply]}\r\n");
    for (int i = 0; i < BATCH_COMMANDS; i++)
        expand(side, templates[random_below(&side->random, COUNT_OF(templates))]);
}

struct ranks {
    uint64_t values[MOST_CAS_VALUES];
    size_t count;
};

static size_t rank_of(struct ranks *ranks, uint64_t cas)
{
    size_t rank = 0;

    assert_true(ranks->count < MOST_CAS_VALUES);
    ranks->values[ranks->count] = cas;
    while (ranks->values[rank] != cas)
        rank++;
    ranks->count = MAX(ranks->count, rank + 1);
    return rank;
}

static void normalise_line(struct side *side, struct ranks *ranks, char *line, struct buffer *to)
{
    bool is_value = strncmp(line, "VALUE key", 9) == 0;
    bool is_meta = strlen(line) > 3 && line[0] >= 'A' && line[0] <= 'Z' && line[2] == ' ';
    uint64_t *known = is_value ? &side->known_cas[strtoul(line + 9, NULL, 10)] : NULL;

    for (int place = 0; line; place++) {
        const char *word = strsep(&line, " ");

        if (is_value && place == 4)
            buffer_printf(to, "#%zu ", rank_of(ranks, *known = strtoull(word, NULL, 10)));
        else if (is_meta && word[0] == 'c' && word[1] != '0')
            buffer_printf(to, "c#%zu ", rank_of(ranks, strtoull(word + 1, NULL, 10)));
        else if (is_meta && word[0] == 't' && word[1] != '-')
            buffer_printf(to, "t%luk ", (strtoul(word + 1, NULL, 10) + 500) / 1000);
        else
            buffer_printf(to, "%s ", word);
    }
    buffer_append_text(to, "\n");
}

/* Frees `answer`. */
static struct buffer normalise(struct side *side, struct buffer answer)
{
    struct ranks ranks = {.count = 0};
    struct buffer text = {0};

    for (size_t i = 0; i < answer.size; i++) {
        if (!answer.data[i])
            answer.data[i] = '0';
    }
    for (char *rest = answer.data; rest;)
        normalise_line(side, &ranks, strsep(&rest, "\n"), &text);
    assert_non_null(buffer_string(&text));
    buffer_free(&answer);
    return text;
}

static int connect_to(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    assert_true(snprintf(address.sun_path, sizeof address.sun_path, "%s", path) <
                (int)sizeof address.sun_path);
    for (int tries = 0; connect(fd, (struct sockaddr *)&address, sizeof address) < 0; tries++) {
        assert_true(tries < 6000);
        usleep(5000);
    }
    return fd;
}

static void report_difference(const char *input, const char *expected, const char *found)
{
    size_t same = 0;

    while (expected[same] == found[same])
        same++;
    same -= MIN(same, 150);
    print_error("to:\n%.900s\n", input);
    print_error("memcached answers:\n%.300s\n\nand Weir:\n%.300s\n", expected + same, found + same);
}

static bool answers_agree(struct side *theirs, const char *path, struct side *ours,
                          struct server_fixture *fixture, size_t step)
{
    write_batch(theirs);
    write_batch(ours);

    /* memcached drops its unsent answers when it meets the end of the input. */
    buffer_append_text(&theirs->input, "quit\r\n");
    struct buffer expected = normalise(
        theirs, converse(connect_to(path), NULL, theirs->input.data, theirs->input.size, SIZE_MAX));
    struct buffer found =
        normalise(ours, converse(server_fixture_connect(fixture), &fixture->worker,
                                 ours->input.data, ours->input.size, step));
    bool agree = strcmp(expected.data, found.data) == 0;

    if (!agree)
        report_difference(buffer_string(&ours->input), expected.data, found.data);
    buffer_free(&expected);
    buffer_free(&found);
    return agree;
}

static void weir_answers_as_memcached_does(void **state)
{
    const char *path = folder_path(*state, "socket");
    pid_t peer = daemon_start((const char *[]){"memcached", "-u", "root", "-t", "1", "-s", path,
                                               "-o", "no_lru_maintainer", NULL},
                              STDERR_FILENO);
    weir *cache = cache_open(
        cache_options("devices=%s device_size=64M memory=16M", folder_path(*state, "cache")));
    struct server_fixture *fixture = server_fixture_new(cache, POLLER_AUTO);
    const char *seed = getenv("WEIR_TEST_SEED");
    struct side theirs = {.random = {seed ? strtoull(seed, NULL, 10) : 1}};
    struct side ours = theirs;
    int batch = 0;

    while (batch < BATCHES &&
           answers_agree(&theirs, path, &ours, fixture, batch % 3 ? SIZE_MAX : 97)) {
        if (++batch % 10 == 0)
            assert_int_equal(weir_flush(cache), 0);
    }
    kill(peer, SIGKILL);
    assert_int_equal(waitpid(peer, NULL, 0), peer);

    assert_int_equal(batch, BATCHES);
    assert_true(cache_stat(cache, "flash_hits") > BATCHES / 10);
    buffer_free(&theirs.input);
    buffer_free(&ours.input);
    server_fixture_free(fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {folder_test(weir_answers_as_memcached_does)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
