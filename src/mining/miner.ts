export type MinerFactory = () => unknown;
