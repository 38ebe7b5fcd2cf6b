/* Owners and guides in standard containers, while their objects move. */
#include <algorithm>
#include <cassert>
#include <cstring>
#include <deque>
#include <map>
#include <tierobj.hpp>
#include <unordered_map>
#include <vector>

namespace
{

constexpr long COUNT = 3000;

struct record {
	long id, square;
};

using owner = tierobj::owner<record>;

static_assert(sizeof(owner) == sizeof(void *) && sizeof(tobj_guide) == sizeof(void *), "one word");
static_assert(std::is_standard_layout<tobj_guide>::value, "shared with C");

/* Made before main(), and freed after the collector has stopped. */
const tierobj::owner<const long> answer = tierobj::make<const long>(42);

owner make_record(long id)
{
	return tierobj::make<record>(id, id * id);
}

long id_of(const owner &each)
{
	tierobj::scope scope;
	const record *found = each.get(scope);

	assert(found->square == found->id * found->id);
	return found->id;
}

void let_all_go_cold()
{
	for (int window = 0; window < 34; window++)
		assert(tobj_collect() == 0);
}

long live_objects()
{
	tobj_stats stats = {};

	stats.size = sizeof(stats);
	tobj_collect();
	tobj_get_stats(&stats);
	return stats.heaps[0].objects + stats.heaps[1].objects + stats.heaps[2].objects;
}

void a_vector_grows_sorts_and_erases()
{
	std::vector<owner> records;

	for (long id = COUNT; id--;)
		records.push_back(make_record(id));
	let_all_go_cold();
	records.reserve(4 * COUNT);
	tobj_collect();
	for (const owner &each : records)
		assert(each.heap() == TOBJ_HEAP_COLD);

	std::sort(records.begin(), records.end(),
		  [](const owner &a, const owner &b) { return id_of(a) < id_of(b); });
	records.erase(records.begin(), records.begin() + COUNT / 2);
	records.insert(records.begin(), make_record(COUNT / 2 - 1));
	let_all_go_cold();
	for (size_t i = 0; i < records.size(); i++)
		assert(records[i].heap() == TOBJ_HEAP_COLD &&
		       id_of(records[i]) == COUNT / 2 - 1 + long(i));
}

void maps_and_a_deque_pass_owners_on()
{
	std::unordered_map<long, owner> table;
	std::map<long, owner> tree;
	std::deque<owner> queue;

	for (long id = 0; id < COUNT; id++) {
		table[id] = make_record(-1);
		table[id] = make_record(id);
	}
	let_all_go_cold();
	for (auto &entry : table)
		tree.emplace(entry.first, std::move(entry.second));
	for (auto &entry : tree)
		queue.push_front(std::move(entry.second));
	assert(!table[0] && !tree[0] && queue[0]);
	std::reverse(queue.begin(), queue.end());
	std::swap(queue[0], queue[0]);
	let_all_go_cold();
	for (long id = 0; id < COUNT; id++)
		assert(id_of(queue[id]) == id);
	queue[0] = nullptr;
	assert(!queue[0]);
}

template <typename Exception, typename Action> bool throws(Action action)
{
	try {
		action();
	} catch (const Exception &) {
		return true;
	}
	return false;
}

void arrays_start_as_zero_and_failures_throw()
{
	struct refuses {
		refuses()
		{
			throw 1;
		}
	};
	auto text = tierobj::make_array<char>(100);

	assert(throws<std::bad_alloc>([] { tierobj::make_array<long>(SIZE_MAX / 8 + 2); }));
	assert(throws<std::bad_alloc>([] { tierobj::make_array<char>(SIZE_MAX / 2); }));
	assert(throws<int>([] { tierobj::make<refuses>(); }));
	assert(throws<int>([&] {
		tierobj::scope scope;

		std::memcpy(text.get(scope), "cold", 4);
		throw 1;
	}));
	let_all_go_cold();

	tierobj::scope scope;
	assert(std::strcmp(text.get(scope), "cold") == 0 && *answer.get(scope) == 42);
}

void plain_and_typed_guides_move_with_their_vectors()
{
	struct entry {
		TOBJ_GUIDE(struct record) value;
	};
	std::vector<tobj_guide> guides;
	std::vector<entry> entries;

	for (long id = 0; id < COUNT; id++) {
		TOBJ_SCOPE;
		guides.emplace_back();
		entries.emplace_back();
		*static_cast<long *>(tobj_alloc(&guides.back(), sizeof(long))) = id;
		TOBJ_ALLOC(&entries.back().value)->id = id;
	}
	std::reverse(guides.begin(), guides.end());
	let_all_go_cold();
	for (long id = 0; id < COUNT; id++) {
		TOBJ_SCOPE;
		assert(tobj_heap_of(&guides[id]) == TOBJ_HEAP_COLD);
		assert(*static_cast<long *>(tobj_get(&guides[id])) == COUNT - 1 - id);
		assert(TOBJ_GET(&entries[id].value)->id == id);
		tobj_free(&guides[id]);
		TOBJ_FREE(&entries[id].value);
	}
}

void guides_start_empty_as_in_c()
{
	tobj_guide braced = { 0 }, several[2] = {};
	TOBJ_GUIDE(long) typed = { 0 }, other = { { 0 } };
	auto *raw = static_cast<tobj_guide *>(std::calloc(2, sizeof(tobj_guide)));

	std::memset(static_cast<void *>(&raw[1]), 0x5a, sizeof(*raw));
	raw[1] = { 0 };
	for (tobj_guide *guide : { &braced, &several[1], &typed.guide, &raw[0], &raw[1] }) {
		assert(tobj_is_empty(guide) && tobj_alloc(guide, 8));
		tobj_free(guide);
	}
	TOBJ_MOVE(&other, &typed);
	std::free(raw);
}

} // namespace

int main()
{
	for (auto test :
	     { a_vector_grows_sorts_and_erases, maps_and_a_deque_pass_owners_on,
	       arrays_start_as_zero_and_failures_throw,
	       plain_and_typed_guides_move_with_their_vectors, guides_start_empty_as_in_c }) {
		test();
		assert(live_objects() == 1);
	}
}
