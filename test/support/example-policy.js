// First in, first out: the example in the manual.
export default {
  name: 'mine',
  summary: 'evicts the oldest block',
  parameters: {},
  create({ cache }) {
    const order = new Set();
    return {
      hit() {},
      miss(key) {
        if (cache.size === cache.capacity) {
          const [oldest] = order;
          order.delete(oldest);
          cache.evict(oldest);
        }
        order.add(cache.admit(key));
      },
      adopt: (slot) => order.add(slot),
      removed: (slot) => order.delete(slot),
    };
  },
};
