#include "edge/http/store/keys.h"

#include <ctype.h>

#include "base/bytes.h"
#include "edge/http/protocol/request.h"
#include "edge/http/rules/digest.h"
#include "edge/http/rules/rewrite.h"

/* The first byte is `letter`, and in upper case before a digest. */
static bool make_name(struct name *name, char letter, struct string_view first,
                      struct string_view second)
{
    bool is_long = first.size + second.size > LONGEST_PLAIN_NAME;
    uint8_t *text = name->bytes + 1 + (is_long ? DIGEST_BYTES : 0);
    size_t first_size = MIN(first.size, MAX_PREFIX_BYTES);
    size_t second_size = MIN(second.size, MAX_PREFIX_BYTES - first_size);

    if (first_size)
        memcpy(text, first.at, first_size);
    memcpy(text + first_size, second.at, second_size);
    name->text_size = (uint16_t)(first_size + second_size);
    name->bytes[0] = (uint8_t)(is_long ? toupper(letter) : letter);
    name->size = (uint16_t)(1 + (is_long ? DIGEST_BYTES : name->text_size));
    return !is_long ||
           digest_of((struct string_view[]){first, second}, 2, name->bytes + 1, DIGEST_BYTES);
}

bool name_of_url(struct name *name, const struct site *site, bool is_secure,
                 struct string_view authority, struct string_view target)
{
    struct buffer storage = {0};

    /* The two parts cannot run together: a target begins with a slash, and an authority has none.
     */
    target = rewrite_key_target(site, target, &storage);
    bool is_made = !storage.has_failed &&
                   make_name(name, is_secure ? 's' : 'p',
                             authority_without_usual_port(authority, is_secure), target);
    if (storage.data)
        buffer_free(&storage);
    return is_made;
}

bool name_of_tag(struct name *name, struct string_view tag)
{
    return make_name(name, 't', (struct string_view){0}, tag);
}

void key_make(struct key *key, enum key_kind kind, const struct name *name,
              const struct variant *variant, uint64_t slice)
{
    bool has_variant = variant && variant->is_set;
    uint8_t *end = key->bytes;

    *end++ = 'h';
    *end++ = (uint8_t)(has_variant ? toupper((int)kind) : (int)kind);
    if (kind == KEY_SLICE || kind == KEY_CHUNK)
        end = mempcpy(end, &slice, sizeof slice);
    if (has_variant)
        end = mempcpy(end, variant->digest, VARIANT_BYTES);
    end = mempcpy(end, name->bytes, name->size);
    key->size = (size_t)(end - key->bytes);
}
