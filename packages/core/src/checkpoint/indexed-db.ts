import * as tf from '@tensorflow/tfjs';
import type { Checkpoint, CheckpointStore } from './store';

/** Checkpoints in a browser, which only pages of the same origin can read. */
export interface IndexedDbCheckpoints extends CheckpointStore {
  /** The part that may be published. `tf.io.fromMemory(model)` loads the model. */
  published(): Promise<
    { readonly model: Checkpoint['model']; readonly report: string } | undefined
  >;
  /** Deletes the secret part, once the run is over. */
  forgetSecret(): Promise<void>;
}

const DATABASE = 'privgrad-checkpoints';
const TABLES = ['secret', 'public'];

async function transact<T>(
  mode: IDBTransactionMode,
  work: (secret: IDBObjectStore, published: IDBObjectStore) => IDBRequest<T>,
): Promise<T> {
  if (typeof indexedDB === 'undefined') {
    throw new Error('There is no IndexedDB here. In Node, keep checkpoints in a folder.');
  }
  const database = await new Promise<IDBDatabase>((resolve, reject) => {
    const request = indexedDB.open(DATABASE, 1);
    request.onupgradeneeded = () =>
      TABLES.forEach((table) => request.result.createObjectStore(table));
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
  return new Promise<T>((resolve, reject) => {
    const transaction = database.transaction(TABLES, mode, { durability: 'strict' });
    const request = work(transaction.objectStore('secret'), transaction.objectStore('public'));
    transaction.oncomplete = () => resolve(request.result);
    transaction.onabort = () => reject(transaction.error);
  }).finally(() => database.close());
}

/** Keeps a run's checkpoint in IndexedDB. Both parts are written in one transaction. */
export function indexedDbCheckpoints(name: string): IndexedDbCheckpoints {
  return {
    name: `"${name}" in IndexedDB`,
    load: () => transact('readonly', (secret) => secret.get(name)),
    async save({ secret: bytes, model, report }) {
      const weightData = tf.io.CompositeArrayBuffer.join(model.weightData);
      await transact('readwrite', (secret, published) => {
        published.put({ model: { ...model, weightData }, report: JSON.stringify(report) }, name);
        return secret.put(bytes, name);
      });
    },
    published: () => transact('readonly', (_secret, published) => published.get(name)),
    forgetSecret: () => transact('readwrite', (secret) => secret.delete(name)),
  };
}
