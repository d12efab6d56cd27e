// SPDX-License-Identifier: GPL-2.0
/* Reports of the kernel's checkers on demand, for a throw-away QEMU guest: insmod provoke.ko report=NAME */
#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/rcupdate.h>
#include <linux/slab.h>
#include <linux/timer.h>
#include <linux/vmalloc.h>

static volatile unsigned long sink;
static volatile int forty = 40;
static char table[33];
static DEFINE_MUTEX(lock_a);
static DEFINE_MUTEX(lock_b);
static DEFINE_SPINLOCK(spin);
static int __rcu *published;

/* The compiler would otherwise see each mistake, and warn about it or remove it. */
static noinline char *hidden(void *pointer)
{
	OPTIMIZER_HIDE_VAR(pointer);
	return pointer;
}

static noinline char *make_buffer(void)
{
	return hidden(kmalloc(40, GFP_KERNEL));
}

static noinline void drop_buffer(char *buffer)
{
	kfree(buffer);
	sink++;
}

static noinline void kasan_out_of_bounds(void)
{
	make_buffer()[forty] = 1;
}

static noinline void kasan_use_after_free(void)
{
	char *buffer = make_buffer();

	drop_buffer(buffer);
	sink = *(unsigned long *)(buffer + 8);
}

static noinline void kasan_double_free(void)
{
	char *buffer = make_buffer();

	drop_buffer(buffer);
	drop_buffer(buffer);
}

static noinline void kasan_global(void)
{
	sink = hidden(table)[forty];
}

static noinline void kasan_stack(void)
{
	char local[36] = {};

	sink = hidden(local)[forty];
}

static noinline void kasan_vmalloc(void)
{
	sink = hidden(vmalloc(32))[forty];
}

static noinline void ubsan_shift(void)
{
	sink = 1 << forty;
}

static noinline void ubsan_bool(void)
{
	table[0] = forty;
	sink = *(bool *)hidden(table);
}

static noinline void take_in_order(struct mutex *first, struct mutex *second)
{
	mutex_lock(first);
	mutex_lock(second);
	mutex_unlock(second);
	mutex_unlock(first);
}

static noinline void lockdep_circular(void)
{
	take_in_order(&lock_a, &lock_b);
	take_in_order(&lock_b, &lock_a);
}

static noinline void lockdep_recursive(void)
{
	static struct mutex pair[2];

	for (int i = 0; i < 2; i++)
		mutex_init(&pair[i]);
	take_in_order(&pair[0], &pair[1]);
}

static void take_spin(struct timer_list *timer)
{
	spin_lock(&spin);
	spin_unlock(&spin);
}

static noinline void lockdep_irq_state(void)
{
	static DEFINE_TIMER(timer, take_spin);

	take_spin(NULL);
	mod_timer(&timer, jiffies + 2);
}

static noinline void lockdep_unlock(void)
{
	mutex_unlock(&lock_a);
}

static noinline void lockdep_held_at_exit(void)
{
	mutex_lock(&lock_a);
}

static noinline void lockdep_rcu(void)
{
	sink = (unsigned long)rcu_dereference(published);
}

static noinline void might_sleep_atomic(void)
{
	spin_lock(&spin);
	drop_buffer(make_buffer());
	spin_unlock(&spin);
}

static noinline void kmemleak(void)
{
	for (int i = 0; i < 3; i++)
		memset(make_buffer(), 'a' + i, 40);
}

static noinline void rcu_stall(void)
{
	rcu_read_lock();
	preempt_disable();
	mdelay(5000);
	preempt_enable();
	rcu_read_unlock();
}

static noinline void alloc_failure(void)
{
	/* A guest has far fewer free blocks of 4 MiB than this. */
	for (int i = 0; i < 10000; i++) {
		if (!alloc_pages(GFP_ATOMIC, 10))
			return;
	}
}

static noinline void bad_page(void)
{
	struct page *page = alloc_page(GFP_KERNEL);

	__set_bit(PG_locked, &page->flags);
	__free_page(page);
}

/* Hidden from KASAN, so that the slab allocator's own red zone is what catches it. */
static noinline __no_sanitize_address void slab_corruption(void)
{
	struct kmem_cache *cache = kmem_cache_create("lab_cache", 40, 0, SLAB_RED_ZONE | SLAB_STORE_USER, NULL);
	char *object = hidden(kmem_cache_alloc(cache, GFP_KERNEL));

	object[-1] = 1;
	kmem_cache_free(cache, object);
}

static noinline void free_active_timer(void)
{
	struct timer_list *timer = kmalloc(sizeof(*timer), GFP_KERNEL);

	timer_setup(timer, take_spin, 0);
	mod_timer(timer, jiffies + 100 * HZ);
	kfree(timer);
}

static noinline void stack_dump(void)
{
	dump_stack();
	sink++;
}

static int doze(void *unused)
{
	while (!kthread_should_stop())
		schedule_timeout_interruptible(MAX_SCHEDULE_TIMEOUT);
	return 0;
}

/* No report: a crowd, for the benchmark's large dump. */
static noinline void many_threads(void)
{
	for (int i = 0; i < 5000; i++)
		kthread_run(doze, NULL, "lab-crowd/%d", i);
}

#define REPORT(name) { #name, name }
static const struct {
	const char *name;
	void (*run)(void);
} reports[] = {
	REPORT(kasan_out_of_bounds), REPORT(kasan_use_after_free), REPORT(kasan_double_free),
	REPORT(kasan_global), REPORT(kasan_stack), REPORT(kasan_vmalloc), REPORT(ubsan_shift),
	REPORT(ubsan_bool), REPORT(lockdep_circular), REPORT(lockdep_recursive),
	REPORT(lockdep_irq_state), REPORT(lockdep_unlock), REPORT(lockdep_held_at_exit),
	REPORT(lockdep_rcu), REPORT(might_sleep_atomic), REPORT(kmemleak), REPORT(rcu_stall),
	REPORT(alloc_failure), REPORT(bad_page), REPORT(slab_corruption),
	REPORT(free_active_timer), REPORT(stack_dump), REPORT(many_threads),
};

static char *report = "";
module_param(report, charp, 0);

static int provoke_init(void)
{
	for (int i = 0; i < ARRAY_SIZE(reports); i++) {
		if (!strcmp(report, reports[i].name)) {
			reports[i].run();
			return 0;
		}
	}
	return -EINVAL;
}
module_init(provoke_init);
MODULE_DESCRIPTION("Checker reports on demand");
MODULE_LICENSE("GPL");
