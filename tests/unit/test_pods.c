/* What a pod's annotations get it, under the operator's settings. */
#include "tests/unit/support/unit.h"

#include "common/text.h"
#include "server/workload/workloads.h"

#define HASH "3f2a9c0d5e7b41a68c19d2e4f6a8b0c1"
#define CAPPED "[class background]\nfast-max = 1G\nmax-slowdown = 5%\n"
#define ALL_LIMITS "allowed-limits = fast-max, max-slowdown\n"

static struct error refusal;

/* For a static BestEffort pod. The annotations are keys and values in turn. */
#define rule_for(settings, ...) decide(settings, (const char *[]){ __VA_ARGS__, NULL })

static struct rule decide(const char *settings, const char *const *annotations)
{
	autofree char *text = xasprintf("[kubernetes]\n%s", settings);
	struct config config;
	struct workloads workloads = { .config = &config };
	struct pod_request request = { .uid = HASH };
	struct pod pod;

	assert_true(config_parse(&config, "f", text, strlen(text), (struct class_lookup){ 0 },
				 &refusal));
	assert_true(cgroup_pod("/kubepods/besteffort/pod" HASH "/app", &pod));
	classes_rebuild(&workloads.classes, &config);
	for (; *annotations; annotations += 2)
		pod_request_annotate(&request, annotations[0], annotations[1]);
	vec_push(&workloads.pod_requests, request);

	struct rule rule = pod_rule(&workloads, &pod, &refusal).rule;

	vec_free(&workloads.pod_requests);
	classes_free(&workloads.classes);
	config_free(&config);
	return rule;
}

static void assert_refused(struct rule rule, const char *reason)
{
	assert_contains(refusal.text, reason);
	assert_string_equal(rule.class_name, "background");
	assert_false(rule.limits.has_fast_min || limits_have_ceiling(&rule.limits));
}

TEST(what_is_allowed_is_granted)
{
	struct rule rule =
		rule_for("allowed-classes = gold, standard\nmax-fast-min = 64M\n" ALL_LIMITS,
			 "tierd/class", "Standard", "tierd/fast-min", "64M", "tierd/fast-max", "2G",
			 "tierd/max-slowdown", "3%", "other/class", "x");

	assert_string_equal(refusal.text, "");
	assert_string_equal(rule.class_name, "standard");
	assert_int_equal(rule.limits.fast_min, 64 << 20);
	assert_int_equal(rule.limits.fast_max, UINT64_C(2) << 30);
	assert_between(rule.limits.max_slowdown, 0.029, 0.031);
}

TEST(nothing_is_allowed_by_default)
{
	assert_refused(rule_for("", "tierd/class", "standard"), "allowed-classes");
	assert_refused(rule_for("", "tierd/fast-max", "1G"), "allowed-limits");
	assert_refused(rule_for("", "tierd/max-slowdown", "1%"), "allowed-limits");
	assert_refused(rule_for("", "tierd/fast-min", "4K"), "max-fast-min");
	rule_for("", "tierd/class", "background");
	assert_string_equal(refusal.text, "");
}

TEST(a_pod_cannot_leave_its_class_s_limits)
{
	assert_refused(rule_for(ALL_LIMITS CAPPED, "tierd/fast-max", "2G"), "above its class's");
	assert_refused(rule_for(ALL_LIMITS CAPPED, "tierd/max-slowdown", "1%"),
		       "below its class's");
	assert_int_equal(rule_for(ALL_LIMITS CAPPED, "tierd/fast-max", "8M").limits.fast_max,
			 8 << 20);
}

TEST(one_mistake_refuses_all)
{
	const char *open = "allowed-classes = standard gold\nmax-fast-min = 1G\n" ALL_LIMITS;

	assert_refused(rule_for(open, "tierd/fast-max", "lots", "tierd/class", "standard"), "lots");
	assert_refused(rule_for(open, "tierd/policy", "pact"), "tierd/policy is not");
	assert_refused(rule_for(open, "tierd/class", "gold"), "unknown class");
	assert_refused(rule_for(open, "tierd/class", "\xff"), "not plain text");
	assert_refused(rule_for(open, "tierd/fast-min", "1G", "tierd/fast-max", "1M"), "is above");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(what_is_allowed_is_granted),
		cmocka_unit_test(nothing_is_allowed_by_default),
		cmocka_unit_test(a_pod_cannot_leave_its_class_s_limits),
		cmocka_unit_test(one_mistake_refuses_all),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
