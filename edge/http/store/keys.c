#include "edge/http/store/keys.h"

#include <ctype.h>

#include "edge/http/protocol/request.h"
#include "edge/http/rules/digest.h"
#include "edge/http/rules/rewrite.h"

/* The first byte is `letter`, and in upper case before a digest. */
static bool make_name(struct name *name, char letter, struct string_view first,
                      struct string_view second)
{
    uint8_t *rest = name->bytes + 1;

    if (first.size + second.size > LONGEST_PLAIN_NAME) {
        name->bytes[0] = (uint8_t)toupper(letter);
        name->size = 1 + DIGEST_BYTES;
        return digest_of((struct string_view[]){first, second}, 2, rest, DIGEST_BYTES);
    }

    name->bytes[0] = (uint8_t)letter;
    name->size = 1 + first.size + second.size;
    if (first.size)
        memcpy(rest, first.at, first.size);
    memcpy(rest + first.size, second.at, second.size);
    return true;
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
    if (kind == KEY_SLICE)
        end = mempcpy(end, &slice, sizeof slice);
    if (has_variant)
        end = mempcpy(end, variant->digest, VARIANT_BYTES);
    end = mempcpy(end, name->bytes, name->size);
    key->size = (size_t)(end - key->bytes);
}
