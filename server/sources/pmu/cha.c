#include "server/sources/pmu/cha.h"

#include "common/clock.h"
#include "server/base/files.h"

enum {
	/* More CHAs give a steadier figure, and take two descriptors each. */
	UNITS_PER_SOCKET = 8,
	MAX_CPUS = 8192,
	/* A shorter window, or one with fewer active cycles, is too noisy to give an MLP. */
	SHORTEST_WINDOW_MS = 20,
	MIN_ACTIVE_CYCLES = 10000,
	NARROW_CONFIG_BITS = 56,
};

/* Some kernels keep only 24 bits of the extended umask, and would count something else. */
static bool kernel_can_express(int sys, uint64_t number, const struct cha_target *target)
{
	autofree char *format =
		read_text(sys, PMU_DEVICES "/uncore_cha_%ju/format/umask", (uintmax_t)number);

	return target->configs[OCCUPANCY] && target->configs[ACTIVE] &&
	       (!(target->configs[OCCUPANCY] >> NARROW_CONFIG_BITS) ||
		(format && strstr(format, "32-63")));
}

static void add_units(cha_list *units, int sys, uint64_t number, const struct cha_target *target)
{
	autofree char *cpus =
		read_text(sys, PMU_DEVICES "/uncore_cha_%ju/cpumask", (uintmax_t)number);
	uint64_t type;

	if (!cpus || read_u64(&type, sys, PMU_DEVICES "/uncore_cha_%ju/type", (uintmax_t)number))
		return;
	for (int cpu = 0; cpu < MAX_CPUS; cpu++) {
		struct cha_unit unit = { .cpu = cpu };

		if (!list_has(cpus, cpu))
			continue;
		for (int i = 0; i < QUEUE_EVENTS; i++)
			unit.events[i] = (struct event){ EVENT_FROM_TABLE, type, target->configs[i],
							 target->config1 };
		vec_push(units, unit);
	}
}

cha_list cha_discover(int sys, const struct cha_target targets[CHA_TARGETS])
{
	cha_list units = { 0 };

	for (uint64_t number = 0; number < UNITS_PER_SOCKET; number++) {
		const struct cha_target *target = &targets[number % CHA_TARGETS];

		if (!kernel_can_express(sys, number, target))
			target = targets;
		if (kernel_can_express(sys, number, target))
			add_units(&units, sys, number, target);
	}
	return units;
}

void cha_close(struct cha *cha)
{
	vec_each(unit, &cha->units)
		counters_close(&unit->counters);
	vec_free(&cha->units);
	free(cha->cpus);
	*cha = (struct cha){ 0 };
}

void cha_refresh(struct cha *cha, int sys, const struct cha_target targets[CHA_TARGETS])
{
	autofree char *cpus = read_text(sys, "devices/system/cpu/online") ?: xstrdup("");

	if (cha->cpus && !strcmp(cha->cpus, cpus))
		return;
	cha_close(cha);
	cha->cpus = take_pointer(cpus);

	autovec cha_list found = cha_discover(sys, targets);

	vec_each(unit, &found) {
		int error =
			counters_open(&unit->counters, unit->events, QUEUE_EVENTS, -1, unit->cpu);

		if (error)
			cha->refusal = error;
		else
			vec_push(&cha->units, *unit);
	}
}

void cha_read(struct cha *cha, double increments[QUEUE_EVENTS])
{
	double own[QUEUE_EVENTS];

	increments[OCCUPANCY] = increments[ACTIVE] = 0;
	vec_each(unit, &cha->units) {
		counters_read(&unit->counters, own);
		increments[OCCUPANCY] += own[OCCUPANCY];
		increments[ACTIVE] += own[ACTIVE];
	}
	cha->read_ms = monotonic_ms();
	cha->mlp = increments[ACTIVE] >= MIN_ACTIVE_CYCLES ? queue_mlp(increments) : 0;
}

double cha_mlp(struct cha *cha)
{
	double increments[QUEUE_EVENTS];

	if (monotonic_ms() - cha->read_ms >= SHORTEST_WINDOW_MS)
		cha_read(cha, increments);
	return cha->mlp;
}
