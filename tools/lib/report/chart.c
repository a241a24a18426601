#include "tools/lib/report/chart.h"

#include <math.h>
#include <string.h>

#include "base/bytes.h"
#include "tools/lib/report/scale.h"

enum { COLUMNS = 64, ROWS = 11, LABEL_COLUMNS = 8 };

static const char letters[] = "*.";

/* Joins each point to the one before. */
static void draw(char grid[ROWS][COLUMNS], const struct scale *x, double top,
                 const struct plot_series *series, char letter)
{
    for (size_t i = 1; i < series->count; i++) {
        double from = scale_position(x, series->x[i - 1]) * (COLUMNS - 1);
        double to = scale_position(x, series->x[i]) * (COLUMNS - 1);
        if (!isfinite(from + to + series->y[i - 1] + series->y[i]))
            continue;

        for (long column = lround(from); column <= lround(to); column++) {
            double part = to > from ? fmin(fmax(((double)column - from) / (to - from), 0), 1) : 1;
            double y = series->y[i - 1] + part * (series->y[i] - series->y[i - 1]);

            grid[lround(fmax(y, 0) / top * (ROWS - 1))][column] = letter;
        }
    }
}

static void write_row(FILE *out, const char *cells, const char *label)
{
    int length = COLUMNS;

    while (length && cells[length - 1] == ' ')
        length--;
    fprintf(out, "%*s |%.*s\n", LABEL_COLUMNS, label, length, cells);
}

void chart_write(FILE *out, const struct plot *plot, const char *first, const char *last)
{
    size_t count = MIN(plot->series_count, sizeof letters - 1);
    struct scale x = {.logarithmic = plot->x.logarithmic};
    struct scale y = {0};
    char grid[ROWS][COLUMNS];

    scale_include(&y, 0);
    for (size_t s = 0; s < count; s++) {
        for (size_t i = 0; i < plot->series[s].count; i++) {
            scale_include(&x, plot->series[s].x[i]);
            scale_include(&y, plot->series[s].y[i]);
        }
    }
    if (x.high <= x.low)
        return;
    scale_round(&y);

    memset(grid, ' ', sizeof grid);
    for (size_t s = count; s--;)
        draw(grid, &x, y.high, &plot->series[s], letters[s]);

    fprintf(out, "\n%s", plot->title);
    for (size_t s = 0; count > 1 && s < count; s++)
        fprintf(out, "   %c %s", letters[s], plot->series[s].name);
    fputc('\n', out);
    for (int row = ROWS - 1; row >= 0; row--)
        write_row(out, grid[row],
                  row % (ROWS / 2) ? "" : scale_label(y.high * row / (ROWS - 1), 3).text);

    int room = COLUMNS - (int)(strlen(first) + strlen(plot->x.label));
    fprintf(out, "%*s  %s%*s%s%*s\n", LABEL_COLUMNS, "", first, (room - (int)strlen(last)) / 2, "",
            plot->x.label, room - (room - (int)strlen(last)) / 2, last);
}
