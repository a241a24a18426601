/* The server's sections and values, and the rules that they make. The input's first line is also a
 * request's target and its Cookie. */
#include "edge/config/pattern.h"
#include "edge/config/routes.h"
#include "edge/config/table.h"
#include "edge/config/validate.h"
#include "edge/http/rules/rewrite.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"
#include "tools/lib/text/ini.h"

static void require_well_formed(struct string_view fields)
{
    for (struct field field; fields_next(&fields, &field);)
        require(field_is_token(field.name) && field_is_value(field.value));
}

static void check_path(struct string_view target)
{
    struct normal_path path;

    path_normalize(target, &path);

    struct string_view text = path_text(&path);
    require(text.at[0] == '/' && text.size <= target.size + 1);
    require(!pattern_matches(VIEW("*//*"), text) && !pattern_matches(VIEW("*/../*"), text) &&
            !pattern_matches(VIEW("*/./*"), text) && !pattern_matches(VIEW("*/.."), text));

    struct path_pattern itself = path_pattern_of(text);
    require(path_pattern_matches(&itself, &path));
}

static void check_rules(const struct site *site, struct string_view text)
{
    struct buffer fields = {0};
    struct buffer storage[3] = {0};

    fields_add(&fields, VIEW("Cookie"), field_is_value(text) ? text : VIEW("a=1"));

    struct request request = {.fields = view_of_buffer(&fields), .traits = HAS_COOKIE};
    bool had_bypass_cookie = rewrite_has_bypass_cookie(site, &request);
    rewrite_cookies(site, &request, &storage[0]);
    require_well_formed(request.fields);
    require(had_bypass_cookie || !rewrite_has_bypass_cookie(site, &request));

    require(rewrite_key_target(site, text, &storage[1]).size <= text.size);

    struct string_view response[2] = {view_of_buffer(&fields), VIEW("A: 1\r\n")};
    rewrite_response_fields(site, 200, response, &storage[2]);
    require_well_formed(response[0]);
    rewrite_origin_fields(site, &fields);
    require_well_formed(view_of_buffer(&fields));

    buffer_free(&fields);
    for (size_t i = 0; i < sizeof storage / sizeof *storage; i++)
        buffer_free(&storage[i]);
}

/* Unknown names are skipped, to get further. So are addresses, whose hosts would be looked up. */
static int read_lines(struct text_reader *text, struct settings *settings)
{
    struct ini_reader reader = {.dialect = INI_CONFIG_FILE, .files = {text}};
    int rc = 0;

    for (struct ini_line line; rc == 0 && ini_next(&reader, &line) == 1;) {
        const struct setting *setting = line.value ? setting_find(line.name) : NULL;

        if (line.is_section)
            rc = settings_add_section(settings, line.name, text_line_number(text));
        else if (setting && setting->kind != &kind_addresses)
            rc = settings_set(settings, line.name, line.value);
    }
    return rc;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct string_view rest = {(const char *)data, size};
    struct settings *settings = NULL;
    struct text_reader *text = NULL;

    if (!size)
        return 0;

    struct string_view first = view_split(&rest, '\n');
    check_path(first);
    require(settings_new(&settings) == 0 && settings_set(settings, "listen", "0") == 0 &&
            settings_set(settings, "origin", "http://127.0.0.1:1") == 0);
    if (text_open_memory("input", data, size, &text) == 0 && read_lines(text, settings) == 0 &&
        settings_finish(settings, "input") == 0) {
        check_rules(settings_find_site(settings, VIEW("a.test"), first), first);
        check_rules(settings->sites[settings->site_count - 1], first);
    }

    text_close(text);
    settings_release(settings);
    return 0;
}

void fuzz_seeds(void (*add)(const void *data, size_t size))
{
    static const char *const texts[] = {
        "/a/%2e%2e/b;c/./d\\e?utm_a=1&b;c&&\nignore_query = utm_*, b\n[*/b*/d/*]\nttl = 1.5h\n",
        "/; a=1;; s_x=2, b = 3\nbypass_cookies = s_* t\nkeep_cookies = "
        "a,*b\n[a.test]\nkeep_cookies=\n",
        "/x.css\r\nresponse_header = A:1\r\norigin_header = \"Cookie:\"\r\n[*.test/*.css, "
        "b/%41]\r\n"
        "response_header = a: b ; c\r\nresponse_header = Cookie :\r\n[*]\r\ncache = no\r\n",
    };

    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        add(texts[i], strlen(texts[i]));
}
