#include "edge/http/protocol/date.h"

#include <time.h>

#include "base/bytes.h"

/* The program never sets a locale, so the names of days and months are HTTP's. */
static const char *const formats[] = {
    "%a, %d %b %Y %H:%M:%S GMT",
    "%a, %d-%b-%y %H:%M:%S GMT",
    "%a %b %e %H:%M:%S %Y",
};

bool date_parse(struct string_view text, int64_t *seconds)
{
    struct date_text copy = {{0}};

    if (!text.size || text.size >= sizeof copy.text)
        return false;
    memcpy(copy.text, text.at, text.size);

    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        struct tm parts = {0};

        if (strptime(copy.text, formats[i], &parts) == copy.text + text.size) {
            *seconds = timegm(&parts);
            return true;
        }
    }
    return false;
}

struct date_text date_format(int64_t seconds)
{
    struct date_text result = {{0}};
    time_t time = seconds;
    struct tm parts;

    if (gmtime_r(&time, &parts))
        (void)strftime(result.text, sizeof result.text, "%a, %d %b %Y %H:%M:%S GMT", &parts);
    return result;
}
