/** The error with which a promise rejects. It throws if the promise is fulfilled. */
export const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error('It did not fail')),
    (error) => error,
  );
