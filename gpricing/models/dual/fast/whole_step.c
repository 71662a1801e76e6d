/* The three losses and their gradients, from a batch and its noise, in one call each way.
 *
 * At the quick schedule's size, the few hundred small torch operations around the networks cost as
 * much as the networks do. This is rows.py's arithmetic for standardised inputs and the generator
 * network. whole_step.py mirrors `Step`. */
#include "compiled.c"

/* The columns of the two networks' rows. Each ends with the sentiment. */
enum { MARKET = 6, SPOT = 1, Y = MARKET, Z, U_WIDTH = MARKET + SENTIMENT, G_WIDTH = U_WIDTH + 2 };
enum { PRICE, TERMINAL, PATH };

typedef struct {
    const Network *value, *generator;
    int64_t quotes, path_quotes, paths, steps;
    const float *spot, *strike, *tau, *price, *unit; /* (quote) */
    const uint8_t *is_call;
    const float *sigma, *to_expiry; /* (quote, node); the second is null unless inputs are relative */
    const float *sentiment, *noise, *mean, *factor;
    float amount;     /* Y or Z as an input of g, for an output of 1 */
    float rmse, mape; /* the weights inside the price term */
    float mape_floor;
    uint32_t value_seed, generator_seed;
    float terms[3], roots[3]; /* the losses, and the RMSE in each */
} Step;

/* The value network's rows run (node, path), and today's follow. `error` has one for each. */
typedef struct {
    int64_t paths, moves, terminal, today, floats;
    float *rows, *tangents, *outputs, *slopes, *error, *value_tape;
    float *g_rows, *factor, *start, *dw, *shocks, *ys, *generator_tape, *grad_rows, *grad_g_rows;
} Arrays;

static Arrays arrays(const Step *s, float *memory) {
    int64_t paths = s->path_quotes * s->paths, moves = (s->steps - 1) * paths;
    Arrays a = {paths, moves, moves + paths, moves + 2 * paths};
    int64_t rows = a.today + s->quotes;
#define TAKE(name, count) a.name = memory ? memory + a.floats : NULL, a.floats += PADDED(count, 16)
    TAKE(rows, rows * U_WIDTH), TAKE(grad_rows, rows * U_WIDTH), TAKE(tangents, moves * U_WIDTH);
    TAKE(outputs, 2 * rows), TAKE(slopes, 2 * moves), TAKE(error, rows);
    TAKE(g_rows, moves * G_WIDTH), TAKE(grad_g_rows, moves * G_WIDTH);
    TAKE(factor, paths), TAKE(start, paths), TAKE(dw, moves), TAKE(shocks, moves), TAKE(ys, moves);
    TAKE(value_tape, (rows + moves) * tape_width(s->value));
    TAKE(generator_tape, moves * tape_width(s->generator));
    return a;
}

int64_t step_floats(const Step *s) { return arrays(s, NULL).floats; }

static int64_t quote_of(const Step *s, const Arrays *a, int64_t row) {
    return row < a->today ? row % a->paths / s->paths : row - a->today;
}

/* Where a row's own head, call or put, lies among the outputs. */
static int64_t head_of(const Step *s, const Arrays *a, int64_t row) {
    return 2 * row + !s->is_call[quote_of(s, a, row)];
}

/* Scaling.inputs, and then the sentiment. */
static void write_row(const Step *s, int64_t q, int64_t node, float spot, float *row) {
    int64_t at = q * (s->steps + 1) + node;
    float tau = s->tau[q], left = tau * (s->steps - node) / s->steps;
    float level = s->to_expiry ? 0 : s->strike[q];
    float sigma = (s->to_expiry ? s->to_expiry : s->sigma)[at];
    float market[] = {sqrtf(left), logf(spot / s->strike[q]), level, sqrtf(tau), sigma, 0};
    for (int k = 0; k < MARKET; k++) row[k] = (market[k] - s->mean[k]) * s->factor[k];
    memcpy(row + MARKET, s->sentiment + q * SENTIMENT, sizeof(float) * SENTIMENT);
}

/* One path's rows. Its last error starts as minus the payoff. */
static void simulate(const Step *s, const Arrays *a, int64_t path) {
    int64_t q = path / s->paths, row = path;
    float dt = s->tau[q] / s->steps, growth = 0, spot = s->spot[q];
    for (int64_t node = 0; node < s->steps; node++, row += a->paths) {
        float sigma = s->sigma[q * (s->steps + 1) + node];
        float dw = s->noise[path * s->steps + node] * sqrtf(dt);
        write_row(s, q, node, spot, a->rows + row * U_WIDTH);
        if (row < a->moves) {
            /* Z = sigma X du/dX is the derivative of u along this tangent. */
            a->tangents[row * U_WIDTH + SPOT] = sigma * s->factor[SPOT];
            a->dw[row] = dw;
        }
        growth += sigma * dw - sigma * sigma / 2 * dt;
        spot = s->spot[q] * expf(growth);
    }
    write_row(s, q, s->steps, spot, a->rows + row * U_WIDTH);
    a->error[row] = -fmaxf(s->is_call[q] ? spot - s->strike[q] : s->strike[q] - spot, 0);
    a->factor[path] = -dt * s->amount;
}

static int run_value(const Step *s, const Arrays *a, int back) {
    Rows job = {a->today + s->quotes, a->moves, a->rows, a->tangents,
                a->outputs, a->slopes, a->grad_rows, s->value_seed};
    return sweep_rows(s->value, &job, a->value_tape, back);
}

static int run_generator(const Step *s, const Arrays *a, int back) {
    Recursion job = {s->steps - 1, a->paths, Y, a->factor, a->shocks,
                     a->start, a->g_rows, a->ys, a->grad_g_rows, s->generator_seed};
    return sweep_paths(s->generator, &job, a->generator_tape, back);
}

static int term_of(const Arrays *a, int64_t row) {
    return row >= a->today ? PRICE : row >= a->terminal ? TERMINAL : PATH;
}

static int64_t count_of(const Step *s, const Arrays *a, int term) {
    return term == PRICE ? s->quotes : term == TERMINAL ? a->paths : a->terminal;
}

static float mape_weight(const Step *s, int64_t q) {
    return s->mape * 100 / fmaxf(fabsf(s->price[q]), s->mape_floor) / s->quotes;
}

/* Fills `terms`. Like the sweeps, it returns 0 unless memory ran out. */
int step_forward(Step *s, float *memory) {
    Arrays all = arrays(s, memory), *a = &all;
    memset(a->error, 0, sizeof(float) * a->terminal);
    memset(a->tangents, 0, sizeof(float) * a->moves * U_WIDTH);
    for (int64_t path = 0; path < a->paths; path++) simulate(s, a, path);
    for (int64_t q = 0; q < s->quotes; q++) {
        write_row(s, q, 0, s->spot[q], a->rows + (a->today + q) * U_WIDTH);
        a->error[a->today + q] = -s->price[q];
    }
    if (run_value(s, a, 0)) return 1;

    /* The recursion runs in the units in which the generator takes Y. */
    for (int64_t row = 0; row < a->moves; row++) {
        float *to = a->g_rows + row * G_WIDTH, *from = a->rows + row * U_WIDTH;
        memcpy(to, from, sizeof(float) * MARKET);
        memcpy(to + Z + 1, from + MARKET, sizeof(float) * SENTIMENT);
        to[Z] = s->amount * a->slopes[head_of(s, a, row)];
        a->shocks[row] = to[Z] * a->dw[row];
        if (row < a->paths) a->start[row] = s->amount * a->outputs[head_of(s, a, row)];
    }
    if (run_generator(s, a, 0)) return 1;

    double squares[3] = {0}, mape = 0;
    /* Y_0 is u_0, so the first node has no error. */
    for (int64_t row = a->paths; row < a->today + s->quotes; row++) {
        int64_t q = quote_of(s, a, row), term = term_of(a, row);
        float y = term == PATH ? a->ys[row - a->paths] / s->amount : 0;
        double error = a->error[row] += s->unit[q] * (a->outputs[head_of(s, a, row)] - y);
        squares[term] += error * error;
        if (term == PRICE) mape += fabs(error) * mape_weight(s, q);
    }
    for (int term = 0; term < 3; term++)
        s->terms[term] = s->roots[term] = sqrt(squares[term] / count_of(s, a, term));
    s->terms[PRICE] = s->rmse * s->roots[PRICE] + mape;
    return 0;
}

/* From the gradients in the three terms to the networks' and the sentiment's. The outputs, the
 * slopes, `ys` and `start` now hold their gradients. */
int step_backward(const Step *s, float *memory, const float *grad_terms, float *grad_sentiment) {
    Arrays all = arrays(s, memory), *a = &all;
    int64_t rows = a->today + s->quotes;
    memset(a->outputs, 0, sizeof(float) * 2 * rows);
    memset(a->slopes, 0, sizeof(float) * 2 * a->moves);
    for (int64_t row = a->paths; row < rows; row++) {
        int64_t q = quote_of(s, a, row), term = term_of(a, row);
        float error = a->error[row], root = s->roots[term];
        float grad = root == 0 ? 0 : error / root / count_of(s, a, term);
        if (term == PRICE) grad = s->rmse * grad + ((error > 0) - (error < 0)) * mape_weight(s, q);
        a->outputs[head_of(s, a, row)] = grad *= grad_terms[term] * s->unit[q];
        if (term == PATH) a->ys[row - a->paths] = -grad / s->amount;
    }
    if (run_generator(s, a, 1)) return 1;

    for (int64_t row = 0; row < a->moves; row++) {
        float grad_z = a->grad_g_rows[row * G_WIDTH + Z] + a->ys[row] * a->dw[row];
        a->slopes[head_of(s, a, row)] = s->amount * grad_z;
        if (row < a->paths) a->outputs[head_of(s, a, row)] = s->amount * a->start[row];
    }
    if (run_value(s, a, 1)) return 1;

    memset(grad_sentiment, 0, sizeof(float) * s->quotes * SENTIMENT);
    for (int64_t row = 0; row < rows; row++) {
        float *total = grad_sentiment + quote_of(s, a, row) * SENTIMENT;
        add_scaled(total, a->grad_rows + row * U_WIDTH + MARKET, 1, SENTIMENT);
        if (row < a->moves) add_scaled(total, a->grad_g_rows + row * G_WIDTH + Z + 1, 1, SENTIMENT);
    }
    return 0;
}
